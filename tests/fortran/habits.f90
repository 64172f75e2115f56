! Options of any usual kind, and starts of too high a rank.
program test
    use, intrinsic :: iso_fortran_env, only: int32, int64
    use problems
    implicit none
    type(crfdr_solver) :: s
    integer :: stat

    call s%new(4, 3, 2)
    call options_take_each_kind()
    call a_start_above_max_rank_is_truncated()
    call a_complex_start_may_have_more_columns_than_a_side()
    call s%free()

contains
    subroutine options_take_each_kind()
        call s%set_dense_data(a)
        call s%set('tolerance', 1e-9)
        call s%set('max_iterations', 1000_int32)
        call s%set('max_evaluations', 10_int64**10)
        call s%set('nuclear', 0.5)
        call s%solve()
        call check(maxval(abs(point(s) - max(nearest - 0.5, 0.0_dp))) < 1e-6, 'the singular values shrink by a half')
        call check(crfdr_status_name(CRFDR_CONVERGED) == crfdr_status_name(s%status()), 'a constant as an argument')
    end subroutine

    subroutine a_start_above_max_rank_is_truncated()
        real(dp), parameter :: identity(3, 3) = reshape([1, 0, 0, 0, 1, 0, 0, 0, 1], [3, 3])
        real(dp) :: left(4, 6)
        call s%set_start(a, identity)
        call check(maxval(abs(point(s) - nearest)) < 1e-12, 'three columns')
        left = reshape([a, a], shape(left))
        call s%set_start(left, reshape([identity, identity], [3, 6]))
        call check(maxval(abs(point(s) - 2 * nearest)) < 1e-12, 'six columns')
        left(1, 1) = transfer(-1_int64, 1.0_dp) ! a NaN, made without arithmetic
        call s%set_start(left(:, :3), identity, stat)
        call check(stat == CRFDR_ERROR_INVALID_ARGUMENT, 'a NaN')
        call check(index(s%message(), 'left(1)') > 0, s%message())
        call s%set_start(left, reshape([identity, identity], [3, 6]), stat)
        call check(stat == CRFDR_ERROR_INVALID_ARGUMENT, 'a NaN among six columns')
        call check(maxval(abs(point(s) - 2 * nearest)) < 1e-12, 'a failed call changes nothing')
    end subroutine

    ! X(1, 1) = 2 i conjg(i) + 3 i, and X(2, 2) = 1.
    subroutine a_complex_start_may_have_more_columns_than_a_side()
        complex(dp), parameter :: i = (0, 1), o = 0, one = 1
        complex(dp), parameter :: three(3, 3) = reshape([2 * i, o, o, 3 * i, o, o, o, one, o], [3, 3])
        complex(dp), parameter :: two(2, 3) = reshape([i, o, one, o, o, one], [2, 3])
        type(crfdr_complex_solver) :: c
        complex(dp) :: x(2)
        call c%new(3, 2, 1)
        call c%set_start(three, two)
        call c%get_entries([1, 2], [1, 2], x)
        call check(maxval(abs(x - [2 + 3 * i, o])) < 1e-12, 'a tall X')
        call c%new(2, 3, 1)
        call c%set_start(two, three)
        call c%get_entries([1, 2], [1, 2], x)
        call check(maxval(abs(x - [2 - 3 * i, o])) < 1e-12, 'a flat X')
        call c%free()
    end subroutine
end program
