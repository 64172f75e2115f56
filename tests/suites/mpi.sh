# The MPI header and example on 1 to 4 processes of this machine.
. tests/common.sh
use_mpi mpicc c '#include <mpi.h>'
CC=mpicc compile whole c_examples/complete_mpi.c
CC=mpicc compile pieces c_examples/complete_mpi.c -DCRFDR_MPI_MAX_COUNT=777
CC=mpicc compile same_bits tests/c/mpi/same_bits.c tests/c/mpi/uneven_allreduce.c -DCRFDR_MPI_MAX_COUNT=777
run() { timeout 300 mpirun -n "$1" "$out/$2" "${@:3}" > "$out/log" < /dev/null; }
corner() { awk '/^corner/ { print $2 }' "$out/log"; }

# matches PROCESSES PROGRAM ARGUMENTS... runs it, and compares it with the single process.
matches() {
    run "$@"
    holds "\$2 == $1" "$out/log" '^processes'
    holds '$2 < 1e-7' "$out/log" '^error'
    holds "(\$2 - $alone)^2 < 1e-14" "$out/log" '^corner'
}
run 1 whole
alone=$(corner)
for processes in 1 2 4; do matches $processes whole; done
matches 2 pieces
# An MPI whose all-reduce differs in the last bit between processes changes nothing.
run 4 same_bits
# With three rows, one of four processes has no samples.
run 1 whole 3 1 30
alone=$(corner)
matches 4 whole 3 1 30
