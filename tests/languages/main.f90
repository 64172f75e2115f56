module objective
    implicit none
    double precision, parameter :: a(4, 3) = reshape([0, 3, 0, 0, 0, 0, 0, 2, 1, 0, 0, 0], [4, 3])
contains
    double precision function f(x, t)
        double precision, intent(in) :: x(:, :), t(:)
        f = (sum((x - t(1) * a)**2) + (t(1) - 4)**2) / 2
    end function

    subroutine gradient(x, t, g, dt)
        double precision, intent(in) :: x(:, :), t(:)
        double precision, intent(out) :: g(:, :), dt(:)
        g = x - t(1) * a
        dt = t - 4 - sum(g * a)
    end subroutine
end module

program main
    use crfdr
    use objective
    implicit none
    type(crfdr_solver) :: s
    double precision, allocatable :: t(:), y(:)
    call s%new(4, 3, 2)
    call s%set_dense_objective_with_parameters(f, gradient)
    call s%set_parameters([0d0])
    call s%set_constraints([1, 1, 1], [2, 4, 1], [1, 2, 3], [3d0, 2d0, 1d0], [-huge(1d0)], [13d0])
    call s%set('tolerance', 1d-8)
    call s%solve()
    call s%get_parameters(t)
    call s%get_multipliers(y)
    print '(3f10.7)', s%info('value'), t, y
    call s%free()
end program
