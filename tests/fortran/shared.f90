! Each process holds some entries, and all must find the nearest matrix.
program shared
    use crfdr_mpi
    use mpi_f08
    use problems
    implicit none
    type(crfdr_solver) :: s
    integer(kind(MPI_SUCCESS)) :: process, processes
    integer :: i, j
    logical :: is_own(12)
    call MPI_Init()
    call MPI_Comm_rank(MPI_COMM_WORLD, process)
    call MPI_Comm_size(MPI_COMM_WORLD, processes)
    is_own = [(mod(i, int(processes)) == process, i=1, 12)]
    call s%new(4, 3, 2)
    call s%set_sampled_data(pack([((i, i=1, 4), j=1, 3)], is_own), pack([((j, i=1, 4), j=1, 3)], is_own), pack([a], is_own))
    call crfdr_set_mpi(s, MPI_COMM_WORLD%MPI_VAL)
    call s%solve()
    call check(maxval(abs(point(s) - nearest)) < 1e-5, 'the shared solve')
    call s%free()
    call MPI_Finalize()
end program
