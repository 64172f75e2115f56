! The calls that take entries of X. This is the body of two modules: for real entries, and for complex ones.
    use, intrinsic :: iso_c_binding
    use, intrinsic :: ieee_arithmetic, only: ieee_is_finite, ieee_value, ieee_quiet_nan
    use crfdr_c
    use crfdr_base
    implicit none
    private
    public :: SOLVER

#include "crfdr_interfaces.inc"

    ! On the heap, where the library can point to it however the solver is moved.
    type functions
        integer(c_int64_t) :: m, n, samples = 0, constraints = 0
        integer :: max_rank = 0, structure = FIRST_STRUCTURE
        procedure(dense_function), pointer, nopass :: dense => null()
        procedure(dense_subroutine), pointer, nopass :: dense_gradient => null()
        procedure(sampled_function), pointer, nopass :: sampled => null()
        procedure(sampled_subroutine), pointer, nopass :: sampled_gradient => null()
        procedure(factored_function), pointer, nopass :: factored => null()
        procedure(product_subroutine), pointer, nopass :: product => null()
        procedure(lifted_subroutine), pointer, nopass :: lifted => null()
        procedure(preconditioner_subroutine), pointer, nopass :: preconditioner => null()
        procedure(joint_dense_function), pointer, nopass :: joint_dense => null()
        procedure(joint_dense_subroutine), pointer, nopass :: joint_dense_gradient => null()
        procedure(joint_sampled_function), pointer, nopass :: joint_sampled => null()
        procedure(joint_sampled_subroutine), pointer, nopass :: joint_sampled_gradient => null()
        procedure(joint_factored_function), pointer, nopass :: joint_factored => null()
        procedure(joint_product_subroutine), pointer, nopass :: joint_product => null()
        procedure(parameter_gradient_subroutine), pointer, nopass :: parameter_gradient => null()
        procedure(joint_lifted_subroutine), pointer, nopass :: joint_lifted => null()
        procedure(context_dense_function), pointer, nopass :: context_dense => null()
        procedure(context_dense_subroutine), pointer, nopass :: context_dense_gradient => null()
        procedure(context_sampled_function), pointer, nopass :: context_sampled => null()
        procedure(context_sampled_subroutine), pointer, nopass :: context_sampled_gradient => null()
        procedure(context_factored_function), pointer, nopass :: context_factored => null()
        procedure(context_product_subroutine), pointer, nopass :: context_product => null()
        procedure(context_lifted_subroutine), pointer, nopass :: context_lifted => null()
        procedure(context_preconditioner_subroutine), pointer, nopass :: context_preconditioner => null()
        procedure(context_parameter_subroutine), pointer, nopass :: context_parameter_gradient => null()
        class(crfdr_context), pointer :: preconditioner_context => null()
        type(observers), pointer :: own => null()
        type(parameter_state), pointer :: parameters => null()
        ! The latest point of a factored f with parameters, since the library asks for dt without it.
        SCALAR, allocatable :: left(:, :), right(:, :)
    end type

    type, extends(crfdr_any_solver) :: SOLVER
        type(functions), pointer, private :: given => null()
    contains
        procedure :: new, free, set_start, get_factors, get_entries, fold_in, set_dense_data, set_sampled_data
        procedure :: set_dense_objective, set_sampled_objective, set_factored_objective, set_lifted_objective
        procedure :: set_preconditioner, set_linear_objective, set_constraints, get_multipliers
        procedure :: set_parameters, get_parameters, get_progress_point
        procedure :: set_dense_objective_with_parameters, set_sampled_objective_with_parameters
        procedure :: set_factored_objective_with_parameters, set_lifted_objective_with_parameters
        procedure :: set_dense_objective_with_context, set_sampled_objective_with_context
        procedure :: set_factored_objective_with_context, set_lifted_objective_with_context, set_preconditioner_with_context
    end type

    ! Stands for factors without columns.
    SCALAR, target :: nothing(1) = 0

contains
    ! Frees what s held before.
    logical function cannot_renew(s, m, n, stat)
        class(SOLVER), intent(inout) :: s
        integer, intent(in) :: m, n
        integer, intent(inout), optional :: stat
        call s%free()
        cannot_renew = c_associated(s%handle)
        if (cannot_renew) then
            call refuse(s, CRFDR_ERROR_BUSY, stat, 'the solver is in use by the call that runs this callback')
        else
            allocate (s%given, source=functions(wide(m), wide(n)))
            cannot_renew = cannot_begin(s, m, n, stat)
            s%given%own => observers_of(s)
            s%given%parameters => s%given%own%parameters
        end if
    end function

    subroutine new(s, m, n, max_rank, structure, stat)
        class(SOLVER), intent(inout) :: s
        integer, intent(in) :: m, n, max_rank
        integer, intent(in), optional :: structure
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: chosen
        if (cannot_renew(s, m, n, stat)) return
        chosen = FIRST_STRUCTURE
        if (present(structure)) chosen = int(structure, c_int32_t)
        s%given%max_rank = max_rank
        s%given%structure = chosen
        if (chosen == FIRST_STRUCTURE .and. chosen == CRFDR_GENERAL) then
            call report(s, crfdr_new(wide(m), wide(n), wide(max_rank), s%handle), stat)
        else if (chosen == FIRST_STRUCTURE .or. chosen == FIRST_STRUCTURE + 1) then
            call report(s, crfdr_new_structured(wide(m), wide(n), wide(max_rank), chosen, s%handle), stat)
        else
            call refuse(s, CRFDR_ERROR_INVALID_ARGUMENT, stat, &
                        'a complex structure needs a crfdr_complex_solver, and a real one a crfdr_solver')
        end if
    end subroutine

    subroutine free(s)
        class(SOLVER), intent(inout) :: s
        if (.not. released(s)) return
        if (associated(s%given)) deallocate (s%given)
    end subroutine

    type(c_ptr) function user(s)
        class(SOLVER), intent(in) :: s
        user = c_null_ptr
        if (associated(s%given)) user = c_loc(s%given)
    end function

    type(c_ptr) function entries_at(entries, count)
        SCALAR, intent(in), target :: entries(*)
        integer(c_int64_t), intent(in) :: count
        entries_at = c_null_ptr
        if (count > 0) entries_at = c_loc(entries(1))
    end function

    ! Copies positions into i and j. Returns whether they differ in length, which it then reports.
    logical function uneven(s, rows, cols, i, j, stat)
        class(SOLVER), intent(in) :: s
        integer, intent(in) :: rows(:), cols(:)
        integer(c_int64_t), allocatable, intent(out) :: i(:), j(:)
        integer, intent(inout), optional :: stat
        uneven = misfits(s, 'cols', shape(cols), shape(rows), stat)
        i = wide(rows)
        j = wide(cols)
    end function

    ! A start above max_rank is truncated.
    recursive subroutine set_start(s, left, right, stat)
        class(SOLVER), intent(in) :: s
        SCALAR, intent(in), target, contiguous :: left(:, :), right(:, :)
        integer, intent(out), optional :: stat
        integer(c_int64_t) :: k
        k = size(left, 2)
        if (misfits(s, 'left', shape(left), [s%m, size(left, 2)], stat)) return
        if (misfits(s, 'right', shape(right), [s%n, size(left, 2)], stat)) return
        if (.not. c_associated(s%handle)) k = 0
        if (k > min(s%m, s%n)) then
            call start_near_product(s, left, right, stat)
        else if (is_above_max_rank(s, k)) then
            call start_truncated(s, left, right, stat)
        else
            call report(s, crfdr_set_start(s%handle, k, entries_at(left, k), entries_at(right, k)), stat)
        end if
    end subroutine

    logical function is_above_max_rank(s, k)
        class(SOLVER), intent(in) :: s
        integer(c_int64_t), intent(in) :: k
        is_above_max_rank = .false.
        if (associated(s%given)) is_above_max_rank = k > max(s%given%max_rank, 0)
    end function

    ! A solver with room for all columns finds the nearest matrix that has the structure, and its SVD.
    recursive subroutine start_truncated(s, left, right, stat)
        class(SOLVER), intent(in) :: s
        SCALAR, intent(in), contiguous :: left(:, :), right(:, :)
        integer, intent(out), optional :: stat
        type(SOLVER) :: roomy
        SCALAR, allocatable :: u(:, :), v(:, :)
        real(c_double), allocatable :: sigma(:)
        character(:), allocatable :: cause
        integer :: code, k
        call new(roomy, s%m, s%n, size(left, 2), s%given%structure, code)
        if (code == CRFDR_OK) call set_start(roomy, left, right, code)
        if (code == CRFDR_OK) call get_factors(roomy, u, sigma, v, code)
        call get_message(roomy, cause)
        call free(roomy)
        if (code /= CRFDR_OK) then
            call refuse(s, code, stat, cause)
            return
        end if
        k = min(size(sigma), s%given%max_rank)
        call set_start(s, u(:, :k) * spread(sigma(:k), 1, s%m), v(:, :k), stat)
    end subroutine

    ! No solver takes more columns than X has on its shorter side. So the factor of that side becomes the identity.
    recursive subroutine start_near_product(s, left, right, stat)
        class(SOLVER), intent(in) :: s
        SCALAR, intent(in) :: left(:, :), right(:, :)
        integer, intent(out), optional :: stat
        SCALAR, allocatable :: identity(:, :)
        integer :: i
        if (.not. (all(ieee_is_finite(abs(left))) .and. all(ieee_is_finite(abs(right))))) then
            call refuse(s, CRFDR_ERROR_INVALID_ARGUMENT, stat, 'left or right has an entry that is not finite')
            return
        end if
        allocate (identity(min(s%m, s%n), min(s%m, s%n)))
        identity = 0
        do i = 1, size(identity, 1)
            identity(i, i) = 1
        end do
        if (s%m > s%n) then
            call set_start(s, matmul(left, transpose(CONJUGATE(right))), identity, stat)
        else
            call set_start(s, identity, matmul(right, transpose(CONJUGATE(left))), stat)
        end if
    end subroutine

    ! X is u diag(sigma) times the conjugate transpose of v.
    subroutine get_factors(s, u, sigma, v, stat)
        class(SOLVER), intent(in) :: s
        SCALAR, allocatable, target, intent(out) :: u(:, :), v(:, :)
        real(c_double), allocatable, target, intent(out) :: sigma(:)
        integer, intent(out), optional :: stat
        integer(c_int64_t) :: k
        k = max(s%rank(), 0)
        allocate (u(s%m, k), sigma(k), v(s%n, k))
        call report(s, crfdr_get_factors(s%handle, k, entries_at(u, k), reals_at(sigma), entries_at(v, k)), stat)
    end subroutine

    ! For the progress callback: the best point so far, as get_factors gives it, and its parameters.
    subroutine get_progress_point(s, u, sigma, v, parameters, stat)
        class(SOLVER), intent(in) :: s
        SCALAR, allocatable, target, intent(out) :: u(:, :), v(:, :)
        real(c_double), allocatable, target, intent(out) :: sigma(:)
        real(c_double), allocatable, intent(out), optional :: parameters(:)
        integer, intent(out), optional :: stat
        real(c_double), allocatable, target :: t(:)
        character(:), allocatable :: cause
        integer(c_int64_t), target :: k
        integer(c_int32_t) :: code
        type(c_ptr) :: lent
        lent = c_null_ptr
        if (associated(s%given)) lent = s%given%own%lent_progress
        if (.not. c_associated(lent)) then
            call refuse(s, CRFDR_ERROR_INVALID_SETUP, stat, 'get_progress_point works only inside the progress callback')
            return
        end if
        k = 0
        code = crfdr_progress_point(lent, 0_c_int64_t, c_loc(k), c_null_ptr, c_null_ptr, c_null_ptr, c_null_ptr)
        allocate (u(s%m, k), sigma(k), v(s%n, k), t(parameter_count(s%given%parameters)))
        if (code == CRFDR_OK) code = crfdr_progress_point(lent, k, c_null_ptr, entries_at(u, k), reals_at(sigma), &
                                                          entries_at(v, k), reals_at(t))
        if (present(parameters)) call move_alloc(t, parameters)
        if (code /= CRFDR_OK) then
            call copy_text(crfdr_message(c_null_ptr), cause)
            call report(s, code, stat, cause)
        else
            call report(s, code, stat)
        end if
    end subroutine

    subroutine get_entries(s, rows, cols, entries, stat)
        class(SOLVER), intent(in) :: s
        integer, intent(in) :: rows(:), cols(:)
        SCALAR, intent(out), target, contiguous :: entries(:)
        integer, intent(out), optional :: stat
        integer(c_int64_t), allocatable, target :: i(:), j(:)
        integer(c_int64_t) :: count
        if (uneven(s, rows, cols, i, j, stat)) return
        if (misfits(s, 'entries', shape(entries), shape(rows), stat)) return
        count = size(rows)
        call report(s, crfdr_get_entries(s%handle, count, wholes_at(i), wholes_at(j), 1_c_int32_t, &
                                         entries_at(entries, count)), stat)
    end subroutine

    ! NaN marks a missing entry.
    subroutine set_dense_data(s, values, weights, stat)
        class(SOLVER), intent(in) :: s
        SCALAR, intent(in), target, contiguous :: values(:, :)
        real(c_double), intent(in), optional :: weights(:, :)
        integer, intent(out), optional :: stat
        real(c_double), allocatable, target :: w(:)
        if (misfits(s, 'values', shape(values), [s%m, s%n], stat)) return
        if (present(weights)) then
            if (misfits(s, 'weights', shape(weights), [s%m, s%n], stat)) return
            w = pack(weights, .true.)
        end if
        call report_objective(s, crfdr_set_dense_data(s%handle, entries_at(values, wide(s%m) * s%n), reals_at(w)), stat)
    end subroutine

    subroutine set_sampled_data(s, rows, cols, values, weights, stat)
        class(SOLVER), intent(in) :: s
        integer, intent(in) :: rows(:), cols(:)
        SCALAR, intent(in), target, contiguous :: values(:)
        real(c_double), intent(in), optional :: weights(:)
        integer, intent(out), optional :: stat
        integer(c_int64_t), allocatable, target :: i(:), j(:)
        real(c_double), allocatable, target :: w(:)
        integer(c_int64_t) :: count
        if (uneven(s, rows, cols, i, j, stat)) return
        if (misfits(s, 'values', shape(values), shape(rows), stat)) return
        if (misfits_or_copied(s, 'weights', weights, size(rows), w, stat)) return
        count = size(rows)
        call report_objective(s, crfdr_set_sampled_data(s%handle, count, wholes_at(i), wholes_at(j), 1_c_int32_t, &
                                                        entries_at(values, count), reals_at(w)), stat)
    end subroutine

    subroutine set_linear_objective(s, rows, cols, values, stat)
        class(SOLVER), intent(in) :: s
        integer, intent(in) :: rows(:), cols(:)
        SCALAR, intent(in), target, contiguous :: values(:)
        integer, intent(out), optional :: stat
        integer(c_int64_t), allocatable, target :: i(:), j(:)
        integer(c_int64_t) :: count
        if (uneven(s, rows, cols, i, j, stat)) return
        if (misfits(s, 'values', shape(values), shape(rows), stat)) return
        count = size(rows)
        call report_objective(s, crfdr_set_linear_objective(s%handle, count, wholes_at(i), wholes_at(j), 1_c_int32_t, &
                                                            entries_at(values, count)), stat)
    end subroutine

    ! There is one constraint for each entry of lower. A bound of huge(lower) or its negative is infinite.
    subroutine set_constraints(s, which, rows, cols, coefficients, lower, upper, stat)
        class(SOLVER), intent(in) :: s
        integer, intent(in) :: which(:), rows(:), cols(:)
        SCALAR, intent(in), target, contiguous :: coefficients(:)
        real(c_double), intent(in) :: lower(:), upper(:)
        integer, intent(out), optional :: stat
        integer(c_int64_t), allocatable, target :: c(:), i(:), j(:)
        real(c_double), allocatable, target :: least(:), most(:)
        integer(c_int64_t) :: count
        integer(c_int32_t) :: code
        if (uneven(s, rows, cols, i, j, stat)) return
        if (misfits(s, 'which', shape(which), shape(rows), stat)) return
        if (misfits(s, 'coefficients', shape(coefficients), shape(rows), stat)) return
        if (misfits(s, 'upper', shape(upper), shape(lower), stat)) return
        count = size(rows)
        allocate (c(count), source=wide(which))
        allocate (least(size(lower)), source=infinite_if_huge(lower))
        allocate (most(size(lower)), source=infinite_if_huge(upper))
        code = crfdr_set_constraints(s%handle, wide(size(lower)), count, wholes_at(c), wholes_at(i), wholes_at(j), &
                                     1_c_int32_t, entries_at(coefficients, count), reals_at(least), reals_at(most))
        if (code == CRFDR_OK) s%given%constraints = size(lower)
        call report(s, code, stat)
    end subroutine

    ! One for each constraint of set_constraints.
    subroutine get_multipliers(s, multipliers, stat)
        class(SOLVER), intent(in) :: s
        real(c_double), allocatable, target, intent(out) :: multipliers(:)
        integer, intent(out), optional :: stat
        integer(c_int64_t) :: count
        count = 0
        if (associated(s%given)) count = s%given%constraints
        allocate (multipliers(count))
        call report(s, crfdr_get_multipliers(s%handle, reals_at(multipliers)), stat)
    end subroutine

    ! An absent bound is infinite, and so is one of huge(start) or its negative.
    subroutine set_parameters(s, start, lower, upper, stat)
        class(SOLVER), intent(in) :: s
        real(c_double), intent(in) :: start(:)
        real(c_double), intent(in), optional :: lower(:), upper(:)
        integer, intent(out), optional :: stat
        real(c_double), allocatable, target :: t(:), least(:), most(:)
        integer(c_int32_t) :: code
        if (misfits_or_copied(s, 'lower', lower, size(start), least, stat)) return
        if (misfits_or_copied(s, 'upper', upper, size(start), most, stat)) return
        if (allocated(least)) least(:) = infinite_if_huge(least)
        if (allocated(most)) most(:) = infinite_if_huge(most)
        allocate (t(size(start)), source=start)
        code = crfdr_set_parameters(s%handle, wide(size(t)), reals_at(t), reals_at(least), reals_at(most), &
                                    c_funloc(on_load), c_funloc(on_parameter_gradient), user(s))
        if (code == CRFDR_OK) call hold_parameters(s%given%parameters, t)
        call report(s, code, stat)
    end subroutine

    subroutine get_parameters(s, parameters, stat)
        class(SOLVER), intent(in) :: s
        real(c_double), allocatable, target, intent(out) :: parameters(:)
        integer, intent(out), optional :: stat
        integer :: count
        count = 0
        if (associated(s%given)) count = parameter_count(s%given%parameters)
        allocate (parameters(count))
        call report(s, crfdr_get_parameters(s%handle, reals_at(parameters)), stat)
    end subroutine

    ! Makes fresh, which must be another solver, hold the new rows.
    subroutine fold_in(s, new_rows, rows, cols, values, fresh, weights, stat)
        class(SOLVER), intent(in) :: s
        integer, intent(in) :: new_rows, rows(:), cols(:)
        SCALAR, intent(in), target, contiguous :: values(:)
        type(SOLVER), intent(inout) :: fresh
        real(c_double), intent(in), optional :: weights(:)
        integer, intent(out), optional :: stat
        integer(c_int64_t), allocatable, target :: i(:), j(:)
        real(c_double), allocatable, target :: w(:)
        integer(c_int64_t) :: count
        if (uneven(s, rows, cols, i, j, stat)) return
        if (misfits(s, 'values', shape(values), shape(rows), stat)) return
        if (misfits_or_copied(s, 'weights', weights, size(rows), w, stat)) return
        if (cannot_renew(fresh, new_rows, s%n, stat)) return
        if (associated(s%given)) fresh%given%max_rank = min(s%given%max_rank, new_rows)
        count = size(rows)
        call report(s, crfdr_fold_in(s%handle, wide(new_rows), count, wholes_at(i), wholes_at(j), 1_c_int32_t, &
                                     entries_at(values, count), reals_at(w), fresh%handle), stat)
    end subroutine

#include "crfdr_objectives.inc"

#include "crfdr_callbacks.inc"
