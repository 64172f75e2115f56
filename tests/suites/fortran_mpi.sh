# A communicator from Fortran.
. tests/common.sh
use_mpi mpifort f90 'use mpi_f08; end'
FC=mpifort compile_fortran shared bindings/fortran/{crfdr.F90,crfdr_mpi.f90} tests/fortran/{problems,shared}.f90
timeout 300 mpirun -n 3 "$out/shared" < /dev/null
FC=mpifort compile_fortran wide -fdefault-integer-8 bindings/fortran/{crfdr.F90,crfdr_mpi.f90} tests/fortran/{problems,shared}.f90
timeout 300 mpirun -n 3 "$out/wide" < /dev/null
