module objective
    implicit none
    integer :: i, j
    double precision, parameter :: a(6, 5) = reshape([((i + mod(i * j, 7), i=1, 6), j=1, 5)], [6, 5])
contains
    double precision function f(x)
        double precision, intent(in) :: x(:, :)
        f = sum(hypot(1d0, x - a))
    end function

    subroutine gradient(x, g)
        double precision, intent(in) :: x(:, :)
        double precision, intent(out) :: g(:, :)
        g = (x - a) / hypot(1d0, x - a)
    end subroutine
end module

program main
    use crfdr
    use objective
    implicit none
    type(crfdr_solver) :: s
    call s%new(6, 5, 2)
    call s%set_dense_objective(f, gradient)
    call s%solve()
    print '(f0.7)', s%info('value')
    call s%free()
end program
