! Finds a matrix of rank 1 under one wild entry, with a loss that grows only linearly.
module robust_loss
    use, intrinsic :: iso_fortran_env, only: real64
    implicit none
    real(real64) :: a(30, 20)
contains
    real(real64) function f(x)
        real(real64), intent(in) :: x(:, :)
        f = sum(sqrt(1 + (x - a)**2) - 1)
    end function

    subroutine gradient(x, g)
        real(real64), intent(in) :: x(:, :)
        real(real64), intent(out) :: g(:, :)
        g = (x - a) / sqrt(1 + (x - a)**2)
    end subroutine
end module

program robust
    use crfdr
    use robust_loss
    implicit none
    type(crfdr_solver) :: s
    real(real64) :: corner(1)
    integer :: i, j

    a = reshape([((i * j / 60.0_real64, i=1, 30), j=1, 20)], shape(a))
    a(30, 20) = 100 ! in the place of 10

    call s%new(30, 20, max_rank=1) ! Without stat=, a failure prints its cause and stops.
    call s%set_dense_objective(f, gradient)
    call s%solve()
    call s%get_entries([30], [20], corner)
    print '(a)', s%message()
    print '(a, f6.2)', 'corner', corner
    call s%free()
end program
