! Callbacks that get their data from a context, and fail through it.
module fitting
    use, intrinsic :: iso_fortran_env, only: dp => real64
    use crfdr
    use problems, only: a, check
    implicit none

    ! f is (|X - scale A|^2 + |t - scale|^2) / 2. The callback that failing names fails.
    type, extends(crfdr_context) :: model
        real(dp) :: scale = 1
        character(20) :: failing = ''
        integer :: calls = 0, checkpoints = 0
        type(crfdr_solver) :: solver
    end type

contains
    real(dp) function scale_in(context, callback) result(scale)
        class(crfdr_context), intent(inout) :: context
        character(*), intent(in) :: callback
        scale = 0
        select type (context)
        type is (model)
            scale = context%scale
            if (callback == 'f') context%calls = context%calls + 1
            if (context%failing == callback) call context%fail('no ' // callback)
        end select
    end function

    real(dp) function dense(x, context)
        real(dp), intent(in) :: x(:, :)
        class(crfdr_context), intent(inout) :: context
        real(dp) :: scale
        scale = scale_in(context, 'f')
        dense = (sum((x - scale * a)**2) + sum((context%parameters - scale)**2)) / 2
    end function

    subroutine dense_gradient(x, g, context)
        real(dp), intent(in) :: x(:, :)
        real(dp), intent(out) :: g(:, :)
        class(crfdr_context), intent(inout) :: context
        real(dp) :: scale
        scale = scale_in(context, 'gradient')
        g = x - scale * a
        context%parameter_gradient = context%parameters - scale
    end subroutine

    subroutine too_long(x, g, context)
        real(dp), intent(in) :: x(:, :)
        real(dp), intent(out) :: g(:, :)
        class(crfdr_context), intent(inout) :: context
        call dense_gradient(x, g, context)
        context%parameter_gradient = [context%parameter_gradient, 0.0_dp]
    end subroutine

    real(dp) function sampled(x, context)
        real(dp), intent(in) :: x(:)
        class(crfdr_context), intent(inout) :: context
        sampled = dense(reshape(x, shape(a)), context)
    end function

    subroutine sampled_gradient(x, g, context)
        real(dp), intent(in) :: x(:)
        real(dp), intent(out) :: g(:)
        class(crfdr_context), intent(inout) :: context
        real(dp) :: whole(4, 3)
        call dense_gradient(reshape(x, shape(a)), whole, context)
        g = [whole]
    end subroutine

    real(dp) function factored(left, right, context)
        real(dp), intent(in) :: left(:, :), right(:, :)
        class(crfdr_context), intent(inout) :: context
        factored = dense(matmul(left, transpose(right)), context)
    end function

    subroutine times(left, right, transposed, block, product, context)
        real(dp), intent(in) :: left(:, :), right(:, :), block(:, :)
        logical, intent(in) :: transposed
        real(dp), intent(out) :: product(:, :)
        class(crfdr_context), intent(inout) :: context
        real(dp) :: g(4, 3)
        call dense_gradient(matmul(left, transpose(right)), g, context)
        if (transposed) product = matmul(transpose(g), block)
        if (.not. transposed) product = matmul(g, block)
    end subroutine

    subroutine derive(left, right, context)
        real(dp), intent(in) :: left(:, :), right(:, :)
        class(crfdr_context), intent(inout) :: context
        real(dp) :: g(4, 3)
        call dense_gradient(matmul(left, transpose(right)), g, context)
    end subroutine

    subroutine lifted(left, right, f, left_gradient, right_gradient, context)
        real(dp), intent(in) :: left(:, :), right(:, :)
        real(dp), intent(out) :: f
        real(dp), intent(out), optional :: left_gradient(:, :), right_gradient(:, :)
        class(crfdr_context), intent(inout) :: context
        f = factored(left, right, context)
        if (present(left_gradient)) call times(left, right, .false., right, left_gradient, context)
        if (present(right_gradient)) call times(left, right, .true., left, right_gradient, context)
    end subroutine

    subroutine scaling(basis, transposed, block, z, context)
        real(dp), intent(in) :: basis(:, :), block(:, :)
        logical, intent(in) :: transposed
        real(dp), intent(out) :: z(:, :)
        class(crfdr_context), intent(inout) :: context
        call check(size(basis, 1) == merge(4, 3, transposed), 'the basis')
        z = block * scale_in(context, 'preconditioner')
    end subroutine

    logical function checkpoint(progress, context) result(stops)
        type(crfdr_progress), intent(in) :: progress
        class(crfdr_context), intent(inout) :: context
        real(dp), allocatable :: u(:, :), sigma(:), v(:, :), t(:)
        real(dp) :: x(4, 3)
        stops = scale_in(context, 'progress') < 0
        select type (context)
        type is (model)
            call context%solver%get_progress_point(u, sigma, v, t)
            x = matmul(u * spread(sigma, 1, 4), transpose(v))
            call check(abs(sum((x - context%scale * a)**2) + sum((t - context%scale)**2) - 2 * progress%value) < 1e-9, 'the point')
            context%checkpoints = context%checkpoints + 1
            if (context%failing == 'solver') call context%solver%fail('no solver')
        end select
    end function

    subroutine listen(line, context)
        character(*), intent(in) :: line
        class(crfdr_context), intent(inout) :: context
        call check(scale_in(context, 'log') > 0, line)
    end subroutine

    subroutine one_more(stage, next_bound, context)
        type(crfdr_stage), intent(in) :: stage
        integer, intent(inout) :: next_bound
        class(crfdr_context), intent(inout) :: context
        if (scale_in(context, 'stage') > 0) next_bound = min(int(stage%rank_bound) + 1, 2)
    end subroutine

    subroutine best_column(gradient, k, left, right, context)
        use problems, only: project => best_column
        type(crfdr_gradient), intent(in) :: gradient
        integer, intent(out) :: k
        real(dp), intent(inout) :: left(:, :), right(:, :)
        class(crfdr_context), intent(inout) :: context
        if (scale_in(context, 'cone') > 0) call project(gradient, k, left, right)
    end subroutine

    subroutine alone(buffer, stat, context)
        real(dp), intent(inout) :: buffer(:)
        integer, intent(out) :: stat
        class(crfdr_context), intent(inout) :: context
        stat = 0
        if (scale_in(context, 'sum') < 0) buffer = 0
    end subroutine
end module

program test
    use fitting
    use problems, only: nearest, point
    implicit none
    type(crfdr_solver) :: s
    type(model), target :: own
    integer :: i, j, stat
    own%scale = 2

    call each_form_gets_its_data_and_can_fail()
    call each_other_callback_can_fail()
    call a_budget_ends_the_solve()
    call mistakes_are_named()
    call a_plain_callback_replaces_one_with_a_context()
    call s%free()

contains
    subroutine renew(form)
        integer, intent(in) :: form
        call s%new(4, 3, 2)
        own%solver = s
        if (form == 1) call s%set_dense_objective_with_context(dense, dense_gradient, own)
        if (form == 2) call s%set_sampled_objective_with_context([((i, i=1, 4), j=1, 3)], [((j, i=1, 4), j=1, 3)], sampled, &
                                                                 sampled_gradient, own)
        if (form == 3) call s%set_factored_objective_with_context(factored, times, own, derive)
        if (form == 4) call s%set_lifted_objective_with_context(lifted, own)
    end subroutine

    subroutine refused(code, words)
        integer, intent(in) :: code
        character(*), intent(in) :: words
        call check(stat == code, crfdr_error_name(stat) // ' for ' // words)
        call check(index(s%message(), words) > 0, s%message())
    end subroutine

    subroutine fails_in(callback)
        character(*), intent(in) :: callback
        own%failing = callback
        call s%solve(stat)
        call refused(CRFDR_ERROR_CALLBACK, 'a callback failed: no ' // trim(callback))
        own%failing = ''
    end subroutine

    subroutine solves()
        call s%solve()
        call check(s%status() == CRFDR_CONVERGED, s%message())
        call check(maxval(abs(point(s) - 2 * nearest)) < 1e-4, 'the answer')
    end subroutine

    subroutine each_form_gets_its_data_and_can_fail()
        real(dp), allocatable :: t(:)
        real(dp) :: error
        integer :: form, count
        do form = 1, 4
            do count = 0, 2, 2
                call renew(form)
                if (count > 0) call s%set_parameters([0.0_dp, 5.0_dp])
                call s%set_progress_with_context(checkpoint, own)
                own%failing = 'f'
                call s%check_gradient(error, stat)
                call refused(CRFDR_ERROR_CALLBACK, 'no f')
                call fails_in('f')
                call fails_in('gradient')
                own%checkpoints = 0
                call solves()
                call s%get_parameters(t)
                call check(size(t) == count .and. all(abs(t - 2) < 1e-4) .and. own%checkpoints > 0, 'the parameters')
            end do
        end do
    end subroutine

    subroutine each_other_callback_can_fail()
        character(*), parameter :: names(7) = [character(14) :: 'preconditioner', 'stage', 'cone', 'sum', 'log', 'progress', &
                                               'solver']
        integer :: kind
        do kind = 1, size(names)
            call renew(1)
            if (kind == 1) call s%set_preconditioner_with_context(scaling, own)
            if (kind == 2) call s%set('initial_rank', 1)
            if (kind == 2) call s%set_stage_with_context(one_more, own)
            if (kind == 3) call s%set('method', 'crfdr')
            if (kind == 3) call s%set_cone_with_context(best_column, own, kappa1=0.3_dp)
            if (kind == 4) call s%set_sum_with_context(alone, own)
            if (kind == 5) call s%set('verbose', 1)
            if (kind == 5) call s%set_log_with_context(listen, own)
            if (kind >= 6) call s%set_progress_with_context(checkpoint, own)
            call fails_in(names(kind))
            call s%fail('outside a callback this does nothing')
            call solves()
        end do
    end subroutine

    subroutine a_budget_ends_the_solve()
        call renew(1)
        own%calls = 0
        call s%set('max_evaluations', 2)
        call s%solve()
        call check(s%status() == CRFDR_ITERATION_LIMIT, s%message())
        call check(own%calls <= 2, 'the budget')
    end subroutine

    subroutine mistakes_are_named()
        class(crfdr_context), pointer :: none
        real(dp), allocatable :: u(:, :), sigma(:), v(:, :)
        none => null()
        call renew(1)
        call s%get_progress_point(u, sigma, v, stat=stat)
        call refused(CRFDR_ERROR_INVALID_SETUP, 'only inside the progress callback')
        call s%set_dense_objective_with_context(dense, dense_gradient, none, stat)
        call refused(CRFDR_ERROR_INVALID_ARGUMENT, 'context is a null pointer')
        call s%set_parameters([0.0_dp])
        call s%set_dense_objective_with_context(dense, too_long, own)
        call s%solve(stat)
        call refused(CRFDR_ERROR_CALLBACK, 'one entry for each parameter')
        call s%set_factored_objective_with_context(factored, times, own)
        call s%solve(stat)
        call refused(CRFDR_ERROR_CALLBACK, 'needs parameter_gradient')
    end subroutine

    subroutine a_plain_callback_replaces_one_with_a_context()
        use problems, only: plain => dense, plain_gradient => dense_gradient, at_first
        call renew(1)
        call s%set_progress_with_context(checkpoint, own)
        own%calls = 0
        own%checkpoints = 0
        call s%set_dense_objective(plain, plain_gradient)
        call s%set_progress(at_first)
        call s%solve()
        call check(own%calls == 0 .and. own%checkpoints == 0, 'the context is no longer used')
    end subroutine
end program
