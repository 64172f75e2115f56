// Shares a solve among the processes of an MPI communicator. The library itself does not link MPI.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef CRFDR_MPI_H
#define CRFDR_MPI_H

#include <limits.h>
#include <mpi.h>

#include "crfdr.h"

// The most doubles in one MPI_Allreduce, whose count is an int.
#ifndef CRFDR_MPI_MAX_COUNT
#define CRFDR_MPI_MAX_COUNT INT_MAX
#endif

// The crfdr_sum_fn that crfdr_set_mpi installs. user is the communicator's integer handle.
static inline int32_t crfdr_mpi_sum(double *buffer, int64_t count, void *user) {
    MPI_Comm communicator = MPI_Comm_f2c((MPI_Fint)(intptr_t)user);
    while (count > 0) {
        int part = count < CRFDR_MPI_MAX_COUNT ? (int)count : CRFDR_MPI_MAX_COUNT;
        int code = MPI_Allreduce(MPI_IN_PLACE, buffer, part, MPI_DOUBLE, MPI_SUM, communicator);
        if (code != MPI_SUCCESS) return code;
        buffer += part;
        count -= part;
    }
    return 0;
}

// Makes f the sum of the f of every process in the communicator, which must stay valid while the
// solver uses it. MPI is called only from the thread that calls crfdr_solve.
static inline crfdr_error crfdr_set_mpi(crfdr_solver *s, MPI_Comm communicator) {
    return crfdr_set_sum(s, crfdr_mpi_sum, (void *)(intptr_t)MPI_Comm_c2f(communicator));
}

#endif
