! Linear objectives and constraints, with floating-point traps on.
program constraints
    use, intrinsic :: ieee_arithmetic, only: ieee_is_nan
    use problems
    implicit none
    real(dp), parameter :: goal(2, 3) = reshape([1, 3, 0, 1, 2, 1], [2, 3])
    ! Its inner product with the goal is 3, and with itself 15.
    real(dp), parameter :: plane(2, 3) = reshape([1, 0, 2, -1, 0, 3], [2, 3])
    type(crfdr_solver) :: s
    type(crfdr_complex_solver) :: z
    real(dp), allocatable :: y(:)
    integer :: stat

    call a_trace_gives_the_least_eigenvalue()
    call the_projection_is(0.0_dp, 0.0_dp, 0.2_dp)
    call the_projection_is(-huge(1.0_dp), 0.0_dp, 0.2_dp)
    call the_projection_is(6.0_dp, huge(1.0_dp), -0.2_dp)
    call the_projection_is(-huge(1.0_dp), huge(1.0_dp), 0.0_dp)
    call a_complex_constraint_bounds_the_real_inner_product()
    call a_refusal_keeps_the_constraints_and_none_remove_them()
    call s%free()
    call z%free()

contains
    subroutine a_trace_gives_the_least_eigenvalue()
        complex(dp) :: corner(1)
        call z%new(2, 2, 2, CRFDR_HERMITIAN_PSD)
        call z%set_linear_objective([1, 2, 1, 2], [1, 1, 2, 2], [h])
        call z%set('trace', 2)
        call z%solve()
        ! The eigenvector of -1 is (1, i).
        call z%get_entries([2], [1], corner)
        call check(abs(corner(1) - (0, 1)) < 1e-4, 'the eigenvector')
        call check(abs(z%info('lower_bound') + 2) < 1e-4, 'the lower bound')
    end subroutine

    subroutine bound_the_plane(lower, upper)
        real(dp), intent(in) :: lower, upper
        call s%new(2, 3, 2)
        call s%set_dense_data(goal)
        call s%set_constraints([1, 1, 1, 1, 1, 1], [1, 2, 1, 2, 1, 2], [1, 1, 2, 2, 3, 3], [plane], [lower], [upper])
    end subroutine

    subroutine the_projection_is(lower, upper, multiplier)
        real(dp), intent(in) :: lower, upper, multiplier
        call bound_the_plane(lower, upper)
        call s%get_multipliers(y)
        call check(logical(ieee_is_nan(y(1))), 'no multiplier before a solve')
        call s%solve()
        call s%get_multipliers(y)
        call check(s%status() == CRFDR_CONVERGED, s%message())
        call check(size(y) == 1 .and. abs(y(1) - multiplier) < 1e-4, 'the multiplier')
        call check(maxval(abs(point(s) - goal + multiplier * plane)) < 1e-4, 'the projection')
    end subroutine

    subroutine a_complex_constraint_bounds_the_real_inner_product()
        complex(dp) :: found(1)
        call z%new(1, 1, 1)
        call z%set_sampled_data([1], [1], [(1.0_dp, 2.0_dp)])
        call z%set_constraints([1], [1], [1], [(0.0_dp, 1.0_dp)], [0.0_dp], [0.0_dp])
        call z%solve()
        call z%get_entries([1], [1], found)
        call z%get_multipliers(y)
        call check(abs(found(1) - 1) < 1e-4 .and. abs(y(1) - 2) < 1e-4, 'the imaginary part is held at 0')
    end subroutine

    subroutine refused(words)
        character(*), intent(in) :: words
        call check(stat == CRFDR_ERROR_INVALID_ARGUMENT, crfdr_error_name(stat) // ' for ' // words)
        call check(index(s%message(), words) > 0, s%message())
    end subroutine

    subroutine a_refusal_keeps_the_constraints_and_none_remove_them()
        integer :: nowhere(0)
        real(dp) :: nothing(0)
        call bound_the_plane(0.0_dp, 0.0_dp)
        call s%set_constraints([1, 1], [1], [1], [1.0_dp], [0.0_dp], [1.0_dp], stat)
        call refused('which has 2 entries, but must have 1')
        call s%set_constraints([1], [1], [1], [1.0_dp], [0.0_dp, 0.0_dp], [1.0_dp], stat)
        call refused('upper has 1 entries, but must have 2')
        call s%set_constraints([1], [1], [1], [1.0_dp], [0.0_dp, 2.0_dp], [1.0_dp, 1.0_dp], stat)
        call refused('lower(2) is 2, but must be at most upper(2)')
        call s%set_linear_objective([1], [1], [1.0_dp, 1.0_dp], stat)
        call refused('values has 2 entries, but must have 1')
        call s%solve()
        call s%get_multipliers(y)
        call check(size(y) == 1 .and. abs(y(1) - 0.2_dp) < 1e-4, 'the earlier constraint holds')
        call s%set_constraints(nowhere, nowhere, nowhere, nothing, nothing, nothing)
        call s%solve()
        call s%get_multipliers(y)
        call check(size(y) == 0, 'no multiplier is left')
        call check(maxval(abs(point(s) - goal)) < 1e-4, 'no constraint is left')
    end subroutine
end program
