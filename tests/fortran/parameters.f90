! f is |X + t - A|^2 / 2 + |X|^2 / 2, with an intercept t for each column. The columns of `centred` add up to 0 and its
! last is 0. So at rank 1, X is half of it and t is `means`, also where a bound holds the last intercept a little off.
module intercepts
    use, intrinsic :: iso_fortran_env, only: dp => real64
    implicit none
    real(dp), parameter :: centred(4, 3) = reshape([6, -6, 2, -2, 3, -3, 1, -1, 0, 0, 0, 0], [4, 3])
    real(dp), parameter :: means(3) = [1.0_dp, -2.0_dp, 0.5_dp]
    complex(dp), parameter :: phase = (0, 1)
contains
    real(dp) function f(x, t)
        real(dp), intent(in) :: x(:, :), t(:)
        f = sum((x - centred + spread(t - means, 1, 4))**2 + x**2) / 2
    end function

    subroutine slopes(x, t, g, dt)
        real(dp), intent(in) :: x(:, :), t(:)
        real(dp), intent(out) :: g(:, :), dt(:)
        g = x - centred + spread(t - means, 1, 4)
        dt = sum(g, 1)
        g = g + x
    end subroutine

    subroutine second_doubled(x, t, g, dt)
        real(dp), intent(in) :: x(:, :), t(:)
        real(dp), intent(out) :: g(:, :), dt(:)
        call slopes(x, t, g, dt)
        dt(2) = 2 * dt(2)
    end subroutine

    real(dp) function sampled_f(x, t)
        real(dp), intent(in) :: x(:), t(:)
        sampled_f = f(reshape(x, [4, 3]), t)
    end function

    subroutine sampled_slopes(x, t, g, dt)
        real(dp), intent(in) :: x(:), t(:)
        real(dp), intent(out) :: g(:), dt(:)
        real(dp) :: whole(4, 3)
        call slopes(reshape(x, [4, 3]), t, whole, dt)
        g = [whole]
    end subroutine

    real(dp) function factored_f(left, right, t)
        real(dp), intent(in) :: left(:, :), right(:, :), t(:)
        factored_f = f(matmul(left, transpose(right)), t)
    end function

    subroutine times(left, right, t, transposed, block, out)
        real(dp), intent(in) :: left(:, :), right(:, :), t(:), block(:, :)
        logical, intent(in) :: transposed
        real(dp), intent(out) :: out(:, :)
        real(dp) :: g(4, 3), dt(3)
        call slopes(matmul(left, transpose(right)), t, g, dt)
        if (transposed) out = matmul(transpose(g), block)
        if (.not. transposed) out = matmul(g, block)
    end subroutine

    subroutine factored_dt(left, right, t, dt)
        real(dp), intent(in) :: left(:, :), right(:, :), t(:)
        real(dp), intent(out) :: dt(:)
        real(dp) :: g(4, 3)
        call slopes(matmul(left, transpose(right)), t, g, dt)
    end subroutine

    subroutine lifted_f(left, right, t, value, to_left, to_right, dt)
        real(dp), intent(in) :: left(:, :), right(:, :), t(:)
        real(dp), intent(out) :: value
        real(dp), intent(out), optional :: to_left(:, :), to_right(:, :), dt(:)
        value = factored_f(left, right, t)
        if (.not. present(dt)) return
        call times(left, right, t, .false., right, to_left)
        call times(left, right, t, .true., left, to_right)
        call factored_dt(left, right, t, dt)
    end subroutine

    ! With `phase` times `centred`.
    real(dp) function complex_f(x, t)
        complex(dp), intent(in) :: x(:, :)
        real(dp), intent(in) :: t(:)
        complex_f = sum(abs(x - phase * centred + spread(t - means, 1, 4))**2 + abs(x)**2) / 2
    end function

    subroutine complex_slopes(x, t, g, dt)
        complex(dp), intent(in) :: x(:, :)
        real(dp), intent(in) :: t(:)
        complex(dp), intent(out) :: g(:, :)
        real(dp), intent(out) :: dt(:)
        g = x - phase * centred + spread(t - means, 1, 4)
        dt = real(sum(g, 1))
        g = g + x
    end subroutine
end module

! Further parameters, with floating-point traps on.
program parameters
    use crfdr
    use intercepts
    use problems, only: check, point, dense, dense_gradient, nearest
    implicit none
    real(dp), parameter :: zeros(3) = 0
    type(crfdr_solver) :: s
    type(crfdr_complex_solver) :: z
    real(dp), allocatable :: t(:)
    real(dp) :: error
    integer :: stat

    call every_form_finds_the_closed_form()
    call parameters_are_real_beside_complex_entries()
    call mistakes_are_named_and_change_nothing()
    call none_remove_them()
    call s%free()
    call z%free()

contains
    subroutine check_answer(form)
        character(*), intent(in) :: form
        real(dp) :: no_left(4, 0), no_right(3, 0)
        call s%set_start(no_left, no_right)
        call s%set_parameters(zeros, upper=[huge(1.0_dp), huge(1.0_dp), 0.25_dp])
        call s%check_gradient(error)
        call s%solve()
        call s%get_parameters(t)
        call check(s%status() == CRFDR_CONVERGED .and. error < 1e-6, form // ' converges')
        call check(maxval(abs(point(s) - centred / 2)) < 1e-4, form // ' finds X')
        call check(maxval(abs(t - [1.0_dp, -2.0_dp, 0.25_dp])) < 1e-4, form // ' finds t')
    end subroutine

    subroutine every_form_finds_the_closed_form()
        integer :: i, j
        call s%new(4, 3, 1)
        call s%set_factored_objective_with_parameters(factored_f, times, factored_dt)
        call check_answer('factored')
        call s%set_dense_objective_with_parameters(f, slopes)
        call check_answer('dense')
        call s%set_sampled_objective_with_parameters([((i, i=1, 4), j=1, 3)], [((j, i=1, 4), j=1, 3)], sampled_f, sampled_slopes)
        call check_answer('sampled')
        call s%set_lifted_objective_with_parameters(lifted_f)
        call check_answer('lifted')
    end subroutine

    subroutine parameters_are_real_beside_complex_entries()
        complex(dp) :: corner(1)
        call z%new(4, 3, 1)
        call z%set_parameters(zeros)
        call z%set_dense_objective_with_parameters(complex_f, complex_slopes)
        call z%solve()
        call z%get_parameters(t)
        call z%get_entries([1], [1], corner)
        call check(maxval(abs(t - means)) < 1e-4 .and. abs(corner(1) - 3 * phase) < 1e-4, 'complex entries')
    end subroutine

    subroutine check_refused(words)
        character(*), intent(in) :: words
        call check(stat /= CRFDR_OK, 'a refusal')
        call check(index(s%message(), words) > 0, words // ', not ' // s%message())
    end subroutine

    subroutine mistakes_are_named_and_change_nothing()
        call s%new(4, 3, 1)
        call s%set_dense_objective_with_parameters(f, second_doubled)
        call s%solve(stat)
        call check_refused('set_parameters has not been called')
        call s%set_parameters(means)
        call s%set_parameters(zeros, lower=zeros(:2), stat=stat)
        call check_refused('lower has 2 entries, but must have 3')
        call s%set_parameters(means(:2), lower=zeros(:2), stat=stat)
        call check_refused('start(2) is -2')
        call s%get_parameters(t)
        call check(maxval(abs(t - means)) <= 0, 'a refusal keeps the parameters')
        call s%check_gradient(error)
        call check(error > 0.01, 'a wrong gradient')
        call check(index(s%message(), 'in entry 2:') > 0, 'the wrong parameter, not ' // s%message())
    end subroutine

    subroutine none_remove_them()
        call s%new(4, 3, 2)
        call s%set_parameters(zeros)
        call s%set_dense_objective(dense, dense_gradient)
        call s%solve(stat)
        call check_refused('_objective_with_parameters')
        call s%set_parameters(zeros(:0))
        call s%solve()
        call s%get_parameters(t)
        call check(size(t) == 0, 'no parameters')
        call check(maxval(abs(point(s) - nearest)) < 1e-4, 'without parameters')
    end subroutine
end program
