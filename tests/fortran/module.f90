! The Fortran module, with floating-point traps on.
program test
    use problems
    implicit none
    type(crfdr_solver) :: s
    integer :: rows(12), cols(12), i, j, stat
    rows = [((i, i=1, 4), j=1, 3)]
    cols = [((j, i=1, 4), j=1, 3)]

    call each_form_finds_the_nearest_matrix()
    call each_callback_runs()
    call a_hermitian_matrix_loses_its_negative_eigenvalue()
    call a_stored_model_folds_a_row_in()
    call mistakes_are_named()
    call s%free()
    print '(a)', 'the Fortran module passed'
    ! The suite expects this to end the program.
    call s%new(2, 2, 3)

contains
    subroutine solves(what)
        character(*), intent(in) :: what
        call s%solve()
        call check(s%status() == CRFDR_CONVERGED, what // ': ' // s%message())
        call check(maxval(abs(point(s) - nearest)) < 1e-5, what)
    end subroutine

    subroutine each_form_finds_the_nearest_matrix()
        real(dp) :: wider(8, 3), error, measure
        integer :: form
        wider = 7
        wider(::2, :) = a
        do form = 1, 7
            call s%new(4, 3, 2)
            if (form == 1) call s%set_dense_data(wider(::2, :))
            if (form == 2) call s%set_sampled_data([rows, 1], [cols, 1], [a, 9.0_dp], weights=[(1.0_dp, i=1, 12), 0.0_dp])
            if (form == 3) call s%set_dense_objective(dense, dense_gradient)
            if (form == 4) call s%set_sampled_objective(rows, cols, sampled, sampled_gradient)
            if (form == 5) call s%set_factored_objective(factored, times)
            if (form == 6) call s%set_lifted_objective(lifted)
            if (form == 7) call s%set_dense_objective(fenced, dense_gradient)
            call solves('form ' // achar(48 + form))
            call s%check_gradient(error)
            call s%measure_stationarity(measure, rank_bound=3)
            call check(error < 1e-5 .and. abs(measure - 1) < 1e-5, 'the measures')
        end do
        call check(refusals > 0, 'a step left the domain')
    end subroutine

    subroutine each_callback_runs()
        integer :: kind
        do kind = 1, 4
            calls = 0
            call s%new(4, 3, 2)
            call s%set_dense_objective(dense, dense_gradient)
            if (kind == 1) call s%set_preconditioner(identity)
            if (kind == 2) call s%set('initial_rank', 1)
            if (kind == 2) call s%set_stage(one_more)
            if (kind == 3) call s%set('method', 'crfdr   ')
            if (kind == 3) call s%set_cone(best_column, kappa1=0.3_dp)
            if (kind == 4) call s%set_sum(alone)
            call solves('callback ' // achar(48 + kind))
            call check(calls > 0, 'callback ' // achar(48 + kind) // ' ran')
        end do
        call s%set_start(a(:, :0), a(:3, :0))
        call s%set('method', 'rfdr')
        call s%set('verbose', 1)
        call s%set_log(keep)
        call s%set_progress(at_first)
        call s%solve()
        call check(crfdr_status_name(s%status()) == 'CRFDR_STOPPED', 'progress stops')
        call check(index(last_line, 'Iterations 1,') > 0, 'the log')
        call s%set_progress()
        call s%cancel()
        call solves('without progress')
    end subroutine

    subroutine a_hermitian_matrix_loses_its_negative_eigenvalue()
        type(crfdr_complex_solver) :: c
        complex(dp) :: entries(2)
        do i = 1, 2
            call c%new(2, 2, 2, CRFDR_HERMITIAN_PSD)
            if (i == 1) call c%set_dense_data(h)
            if (i == 2) call c%set_dense_objective(hermitian, hermitian_gradient)
            call c%solve()
            call c%get_entries([1, 1], [1, 2], entries)
            call check(maxval(abs(entries - [(1.5, 0.0), (0.0, 1.5)])) < 1e-5, 'the Hermitian fit')
        end do
        call c%free()
    end subroutine

    subroutine a_stored_model_folds_a_row_in()
        type(crfdr_solver) :: copy, fresh
        real(dp), allocatable :: u(:, :), sigma(:), v(:, :), row_offsets(:), column_offsets(:), scales(:)
        integer, allocatable :: row_counts(:), column_counts(:)
        real(dp) :: table(4, 3), own(1), folded(1)
        table = reshape(real(rows * cols + 10 * cols, dp), shape(table))
        table(4, 3) = transfer([-1, -1], 1.0_dp) ! a NaN, made without arithmetic
        call s%new(4, 3, 1)
        call copy%new(4, 3, 1)
        call s%set_dense_data(table)
        call s%set('offsets', 'columns')
        call s%set('scale', 'columns')
        call s%set('nuclear', 0.1_dp)
        call s%set('nuclear_balance', 1)
        call s%set('tolerance', 1e-9_dp)
        call s%solve()
        call s%get_factors(u, sigma, v)
        call s%get_offsets(row_offsets, column_offsets, scales)
        call s%get_counts(row_counts, column_counts)
        call check(all(row_counts == [3, 3, 3, 2]) .and. all(column_counts == [4, 4, 3]), 'the counts')
        call copy%set_start(u * sigma(1), v)
        call copy%set_offsets(column_offsets=column_offsets, column_scales=scales)
        call copy%set_counts(row_counts, column_counts)
        call copy%set('nuclear', s%info('nuclear'))
        call copy%set('nuclear_balance', 1)
        call copy%fold_in(1, [1, 1], [1, 2], table(4, :2), fresh)
        call s%get_entries([4], [3], own)
        call fresh%get_entries([1], [3], folded)
        call check(abs(own(1) - 42) < 1 .and. abs(folded(1) - own(1)) < 1e-6, 'the new row')
        call copy%free()
        call fresh%free()
    end subroutine

    subroutine refused(code, words)
        integer, intent(in) :: code
        character(*), intent(in) :: words
        call check(stat == code, crfdr_error_name(stat) // ' for ' // words)
        call check(index(s%message(), words) > 0, s%message())
    end subroutine

    subroutine mistakes_are_named()
        call s%set_dense_data(transpose(a), stat=stat)
        call refused(CRFDR_ERROR_INVALID_ARGUMENT, 'values has 3 by 4 entries, but must have 4 by 3')
        call s%set_sampled_data([1, 0], [1, 9], a(:2, 1), stat=stat)
        call refused(CRFDR_ERROR_INVALID_ARGUMENT, 'rows(2) is 0')
        call s%set_sampled_data(rows, cols, [a], weights=[1.0_dp], stat=stat)
        call refused(CRFDR_ERROR_INVALID_ARGUMENT, 'weights has 1 entries, but must have 12')
        call s%set('tolerence', 1, stat)
        call refused(CRFDR_ERROR_UNKNOWN_NAME, 'tolerance')
        call s%new(2, 2, 1, CRFDR_COMPLEX, stat)
        call refused(CRFDR_ERROR_INVALID_ARGUMENT, 'crfdr_complex_solver')
        call s%free()
        call s%set_dense_objective(dense, dense_gradient, stat)
        call refused(CRFDR_ERROR_INVALID_ARGUMENT, 'NULL')
        call check(crfdr_option_name(1) == 'method', 'the first option')
        call check(crfdr_option_name(999) == '', 'the end of the options')
        call check(index(crfdr_option_help(1), 'default') > 0, 'its help')
        call check(crfdr_info_name(1) /= '', 'the infos')
    end subroutine
end program
