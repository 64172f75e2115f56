! Shares a solve among the processes of an MPI communicator. Compile this after crfdr.F90.
! SPDX-License-Identifier: MIT OR Apache-2.0
module crfdr_mpi
    use, intrinsic :: iso_c_binding
    use crfdr_base, only: crfdr_any_solver, report
    use crfdr_c, only: crfdr_set_sum
    use mpi
    implicit none
    private
    public :: crfdr_set_mpi

    ! MPI keeps its own kind where a flag widens the default one.
    integer, parameter :: handle_kind = kind(MPI_COMM_WORLD)
    integer(handle_kind), parameter :: root = 0

contains
    ! With the module mpi_f08, pass communicator%MPI_VAL.
    subroutine crfdr_set_mpi(s, communicator, stat)
        class(crfdr_any_solver), intent(in) :: s
        integer(handle_kind), intent(in) :: communicator
        integer, intent(out), optional :: stat
        call report(s, crfdr_set_sum(s%handle, c_funloc(add_up), transfer(int(communicator, c_intptr_t), c_null_ptr)), stat)
    end subroutine

    ! All must get the same bits, which MPI_Allreduce does not promise. So the others copy the sum of one process.
    integer(c_int32_t) function add_up(buffer, count, user) bind(c, name='')
        integer(c_int64_t), value :: count
        real(c_double), intent(inout) :: buffer(count)
        type(c_ptr), value :: user
        integer(c_int64_t), parameter :: most = 2**20
        integer(c_int64_t) :: first, last
        integer(handle_kind) :: communicator, code, length
        real(c_double), allocatable :: own(:)
        communicator = int(transfer(user, 0_c_intptr_t), handle_kind)
        code = MPI_SUCCESS
        do first = 1, count, most
            last = min(first + most - 1, count)
            own = buffer(first:last)
            length = size(own, kind=handle_kind)
            call MPI_Reduce(own, buffer(first:last), length, MPI_DOUBLE_PRECISION, MPI_SUM, root, communicator, code)
            if (code == MPI_SUCCESS) call MPI_Bcast(buffer(first:last), length, MPI_DOUBLE_PRECISION, root, communicator, code)
            if (code /= MPI_SUCCESS) exit
        end do
        add_up = merge(0_c_int32_t, 1_c_int32_t, code == MPI_SUCCESS)
    end function
end module
