! The nearest matrix of rank 2 to diag(3, 2, 1) lacks the 1.
program main
    use crfdr
    implicit none
    type(crfdr_solver) :: s
    call s%new(3, 3, 2)
    call s%set_dense_data(reshape([3d0, 0d0, 0d0, 0d0, 2d0, 0d0, 0d0, 0d0, 1d0], [3, 3]))
    call s%solve()
    if (abs(s%info('value') - 0.5d0) > 1d-9) error stop 1
    call s%free()
end program
