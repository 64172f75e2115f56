! What a solver does whether its entries are real or complex.
module crfdr_base
    use, intrinsic :: iso_c_binding
    use, intrinsic :: iso_fortran_env, only: error_unit
    use, intrinsic :: ieee_arithmetic, only: ieee_is_finite, ieee_value, ieee_positive_inf
    use crfdr_c
    use crfdr_text
    use crfdr_contexts
    implicit none

    ! The value of an f outside its domain. Infinity does too, but is hard to come by where traps are on.
    real(c_double), parameter :: CRFDR_OUTSIDE = huge(1.0_c_double)

    ! The gradient at the current point, during one call of a cone.
    type crfdr_gradient
        type(c_ptr), private :: handle
        integer, private :: m, n
    contains
        procedure :: times => gradient_times
    end type

    abstract interface
        ! Returns whether to stop.
        logical function progress_function(progress)
            import
            type(crfdr_progress), intent(in) :: progress
        end function
        subroutine log_subroutine(line)
            character(*), intent(in) :: line
        end subroutine
        ! next_bound arrives as the choice of the library.
        subroutine stage_subroutine(stage, next_bound)
            import
            type(crfdr_stage), intent(in) :: stage
            integer, intent(inout) :: next_bound
        end subroutine
        ! Writes the first k columns of left and right, which arrive as zeros.
        subroutine cone_subroutine(gradient, k, left, right)
            import
            type(crfdr_gradient), intent(in) :: gradient
            integer, intent(out) :: k
            real(c_double), intent(inout) :: left(:, :), right(:, :)
        end subroutine
        ! Replaces buffer with its sum over all processes, and sets stat to 0 if that worked.
        subroutine sum_subroutine(buffer, stat)
            import
            real(c_double), intent(inout) :: buffer(:)
            integer, intent(out) :: stat
        end subroutine
    end interface

    ! The same with a context.
    abstract interface
        logical function context_progress_function(progress, context)
            import
            type(crfdr_progress), intent(in) :: progress
            class(crfdr_context), intent(inout) :: context
        end function
        subroutine context_log_subroutine(line, context)
            import
            character(*), intent(in) :: line
            class(crfdr_context), intent(inout) :: context
        end subroutine
        subroutine context_stage_subroutine(stage, next_bound, context)
            import
            type(crfdr_stage), intent(in) :: stage
            integer, intent(inout) :: next_bound
            class(crfdr_context), intent(inout) :: context
        end subroutine
        subroutine context_cone_subroutine(gradient, k, left, right, context)
            import
            type(crfdr_gradient), intent(in) :: gradient
            integer, intent(out) :: k
            real(c_double), intent(inout) :: left(:, :), right(:, :)
            class(crfdr_context), intent(inout) :: context
        end subroutine
        subroutine context_sum_subroutine(buffer, stat, context)
            import
            real(c_double), intent(inout) :: buffer(:)
            integer, intent(out) :: stat
            class(crfdr_context), intent(inout) :: context
        end subroutine
    end interface

    ! Holds t from the load of the library until f is called, and dt from then until the library asks for it.
    type parameter_state
        real(c_double), allocatable :: t(:), dt(:)
        ! Whether the objective takes t as an argument.
        logical :: are_taken = .false.
        ! That of the objective, which gets t through it if there is one.
        class(crfdr_context), pointer :: context => null()
    end type

    ! On the heap, where the library can point to it however the solver is moved.
    type observers
        integer :: m, n
        ! For the log, which has no result by which to end a solve.
        type(c_ptr) :: handle = c_null_ptr
        ! Why the latest call failed, if it never reached the library.
        character(:), allocatable :: refusal
        ! Why a callback of the running call has failed.
        character(:), allocatable :: failure
        ! What the library has lent to the progress callback, while that runs.
        type(c_ptr) :: lent_progress = c_null_ptr
        type(parameter_state) :: parameters
        procedure(progress_function), pointer, nopass :: progress => null()
        procedure(log_subroutine), pointer, nopass :: log => null()
        procedure(stage_subroutine), pointer, nopass :: stage => null()
        procedure(cone_subroutine), pointer, nopass :: cone => null()
        procedure(sum_subroutine), pointer, nopass :: sum => null()
        ! A callback whose context is associated is the one of these five.
        procedure(context_progress_function), pointer, nopass :: context_progress => null()
        procedure(context_log_subroutine), pointer, nopass :: context_log => null()
        procedure(context_stage_subroutine), pointer, nopass :: context_stage => null()
        procedure(context_cone_subroutine), pointer, nopass :: context_cone => null()
        procedure(context_sum_subroutine), pointer, nopass :: context_sum => null()
        class(crfdr_context), pointer :: progress_context => null(), log_context => null(), stage_context => null()
        class(crfdr_context), pointer :: cone_context => null(), sum_context => null()
    end type

    type, abstract :: crfdr_any_solver
        ! For the calls of the module crfdr_c.
        type(c_ptr) :: handle = c_null_ptr
        integer :: m = 0, n = 0
        type(observers), pointer, private :: own => null()
    contains
        generic :: set => set_number, set_single, set_integer, set_long, set_choice
        procedure, private :: set_number, set_single, set_integer, set_long, set_choice
        procedure :: solve, cancel, fail, message, get_message, check_gradient, measure_stationarity
        procedure :: status => get_status, rank => get_rank, info => get_info
        procedure :: get_offsets, set_offsets, get_counts, set_counts
        procedure :: set_progress, set_log, set_stage, set_cone, set_sum
        procedure :: set_progress_with_context, set_log_with_context, set_stage_with_context
        procedure :: set_cone_with_context, set_sum_with_context
    end type

contains
    elemental integer(c_int64_t) function wide(number)
        integer, intent(in) :: number
        wide = int(number, c_int64_t)
    end function

    ! Infinity is hard to come by where traps are on, and to compare a NaN would spring one.
    elemental real(c_double) function infinite_if_huge(bound)
        real(c_double), intent(in) :: bound
        infinite_if_huge = bound
        if (.not. ieee_is_finite(bound)) return
        if (abs(bound) >= huge(bound)) infinite_if_huge = sign(ieee_value(bound, ieee_positive_inf), bound)
    end function

    ! Why the latest call failed or the solve ended. A position such as values(3) counts from 1.
    subroutine get_message(s, message)
        class(crfdr_any_solver), intent(in) :: s
        character(:), allocatable, intent(out) :: message
        call copy_text(crfdr_message(s%handle), message)
        call count_from_one(message, '] is')
        call count_from_one(message, '], which is')
        if (index(message, 'parameter') > 0) call count_entry_from_one(message)
        if (.not. associated(s%own)) return
        if (allocated(s%own%refusal)) message = s%own%refusal
    end subroutine

    function message(s)
        class(crfdr_any_solver), intent(in) :: s
        character(:), allocatable :: message
        call get_message(s, message)
    end function

    ! Hands a result to the caller. Without stat, a failure ends the program, as one of ALLOCATE does.
    subroutine report(s, code, stat, refusal)
        class(crfdr_any_solver), intent(in) :: s
        integer(c_int32_t), intent(in) :: code
        integer, intent(out), optional :: stat
        character(*), intent(in), optional :: refusal
        character(:), allocatable :: cause
        if (associated(s%own)) then
            if (allocated(s%own%refusal)) deallocate (s%own%refusal)
            if (present(refusal)) s%own%refusal = refusal
        end if
        if (present(stat)) then
            stat = code
        else if (code /= CRFDR_OK) then
            call get_message(s, cause)
            write (error_unit, '(2a)') 'crfdr: ', cause
            error stop 1
        end if
    end subroutine

    ! As report, for a failure that the message of the library does not describe.
    subroutine refuse(s, code, stat, why)
        class(crfdr_any_solver), intent(in) :: s
        integer, intent(in) :: code
        integer, intent(out), optional :: stat
        character(*), intent(in) :: why
        call report(s, int(code, c_int32_t), stat, why)
    end subroutine

    ! Reports an array whose shape is not the wanted one.
    logical function misfits(s, name, found, wanted, stat)
        class(crfdr_any_solver), intent(in) :: s
        character(*), intent(in) :: name
        integer, intent(in) :: found(:), wanted(:)
        integer, intent(inout), optional :: stat
        character(60) :: shapes(2)
        misfits = any(found /= wanted)
        if (.not. misfits) return
        write (shapes(1), '(*(i0, :, " by "))') found
        write (shapes(2), '(*(i0, :, " by "))') wanted
        call refuse(s, CRFDR_ERROR_INVALID_ARGUMENT, stat, &
                    name // ' has ' // trim(shapes(1)) // ' entries, but must have ' // trim(shapes(2)))
    end function

    ! As misfits, for an optional vector. One that fits is copied.
    logical function misfits_or_copied(s, name, vector, length, copy, stat)
        class(crfdr_any_solver), intent(in) :: s
        character(*), intent(in) :: name
        real(c_double), intent(in), optional :: vector(:)
        integer, intent(in) :: length
        real(c_double), allocatable, intent(out) :: copy(:)
        integer, intent(inout), optional :: stat
        misfits_or_copied = .false.
        if (.not. present(vector)) return
        misfits_or_copied = misfits(s, name, shape(vector), [length], stat)
        if (.not. misfits_or_copied) copy = vector
    end function

    type(c_ptr) function reals_at(vector)
        real(c_double), allocatable, target, intent(in) :: vector(:)
        reals_at = c_null_ptr
        if (.not. allocated(vector)) return
        if (size(vector) > 0) reals_at = c_loc(vector)
    end function

    type(c_ptr) function wholes_at(vector)
        integer(c_int64_t), allocatable, target, intent(in) :: vector(:)
        wholes_at = c_null_ptr
        if (size(vector) > 0) wholes_at = c_loc(vector)
    end function

    ! Prepares s for a new handle. Returns whether the library is too old, which it then reports.
    logical function cannot_begin(s, m, n, stat)
        class(crfdr_any_solver), intent(inout) :: s
        integer, intent(in) :: m, n
        integer, intent(inout), optional :: stat
        character(:), allocatable :: found
        integer :: major, minor
        s%m = m
        s%n = n
        allocate (s%own)
        s%own%m = m
        s%own%n = n
        call copy_text(crfdr_version(), found)
        read (found(:index(found, '.') - 1), *) major
        read (found(index(found, '.') + 1:index(found, '.', back=.true.) - 1), *) minor
        cannot_begin = major == CRFDR_VERSION_MAJOR .and. minor < CRFDR_VERSION_MINOR
        if (cannot_begin) call refuse(s, CRFDR_ERROR_INVALID_SETUP, stat, &
                                      'the library is version ' // found // ', which is too old for this module: upgrade it')
    end function

    ! Returns false, and frees nothing, from within a callback.
    logical function released(s)
        class(crfdr_any_solver), intent(inout) :: s
        released = .true.
        if (c_associated(s%handle)) released = crfdr_get_rank(s%handle) >= 0
        if (.not. released) return
        call crfdr_free(s%handle)
        s%handle = c_null_ptr
        if (associated(s%own)) deallocate (s%own)
    end function

    subroutine set_number(s, option, number, stat)
        class(crfdr_any_solver), intent(in) :: s
        character(*), intent(in) :: option
        real(c_double), intent(in) :: number
        integer, intent(out), optional :: stat
        call report(s, crfdr_set_number(s%handle, trim(option) // c_null_char, number), stat)
    end subroutine

    subroutine set_single(s, option, number, stat)
        class(crfdr_any_solver), intent(in) :: s
        character(*), intent(in) :: option
        real(c_float), intent(in) :: number
        integer, intent(out), optional :: stat
        call set_number(s, option, real(number, c_double), stat)
    end subroutine

    subroutine set_integer(s, option, number, stat)
        class(crfdr_any_solver), intent(in) :: s
        character(*), intent(in) :: option
        integer(c_int32_t), intent(in) :: number
        integer, intent(out), optional :: stat
        call set_number(s, option, real(number, c_double), stat)
    end subroutine

    subroutine set_long(s, option, number, stat)
        class(crfdr_any_solver), intent(in) :: s
        character(*), intent(in) :: option
        integer(c_int64_t), intent(in) :: number
        integer, intent(out), optional :: stat
        call set_number(s, option, real(number, c_double), stat)
    end subroutine

    subroutine set_choice(s, option, word, stat)
        class(crfdr_any_solver), intent(in) :: s
        character(*), intent(in) :: option, word
        integer, intent(out), optional :: stat
        if (option == 'factor_layout' .and. word == 'row_major') then
            call refuse(s, CRFDR_ERROR_INVALID_ARGUMENT, stat, 'option factor_layout must be column_major, as arrays are here')
            return
        end if
        call report(s, crfdr_set_choice(s%handle, trim(option) // c_null_char, trim(word) // c_null_char), stat)
    end subroutine

    function observers_of(s)
        class(crfdr_any_solver), intent(in) :: s
        type(observers), pointer :: observers_of
        observers_of => s%own
    end function

    pure integer function parameter_count(state)
        type(parameter_state), intent(in) :: state
        parameter_count = 0
        if (allocated(state%t)) parameter_count = size(state%t)
    end function

    subroutine hold_parameters(state, start)
        type(parameter_state), intent(inout) :: state
        real(c_double), intent(in) :: start(:)
        if (allocated(state%t)) deallocate (state%t, state%dt)
        allocate (state%t(size(start)), state%dt(size(start)), source=start)
    end subroutine

    ! As report, for a call that sets the objective.
    subroutine report_objective(s, code, stat, takes_parameters, context)
        class(crfdr_any_solver), intent(in) :: s
        integer(c_int32_t), intent(in) :: code
        integer, intent(out), optional :: stat
        logical, intent(in), optional :: takes_parameters
        class(crfdr_context), pointer, intent(in), optional :: context
        if (code == CRFDR_OK) then
            s%own%parameters%are_taken = .false.
            if (present(takes_parameters)) s%own%parameters%are_taken = takes_parameters
            s%own%parameters%context => null()
            if (present(context)) s%own%parameters%context => context
        end if
        call report(s, code, stat)
    end subroutine

    ! Reports an objective that takes parameters where none are set, or the reverse.
    logical function disagrees_on_parameters(s, stat) result(disagrees)
        class(crfdr_any_solver), intent(in) :: s
        integer, intent(inout), optional :: stat
        disagrees = .false.
        if (.not. associated(s%own)) return
        if (associated(s%own%parameters%context)) return
        if (allocated(s%own%parameters%t)) then
            disagrees = size(s%own%parameters%t) > 0 .and. .not. s%own%parameters%are_taken
            if (disagrees) call refuse(s, CRFDR_ERROR_INVALID_SETUP, stat, &
                                       'parameters are set, so f must come from a call that ends in ' // &
                                       '_objective_with_parameters or _objective_with_context')
        else
            disagrees = s%own%parameters%are_taken
            if (disagrees) call refuse(s, CRFDR_ERROR_INVALID_SETUP, stat, &
                                       'f takes parameters, but set_parameters has not been called')
        end if
    end function

    ! As report, for a call that runs callbacks.
    subroutine report_run(s, code, stat)
        class(crfdr_any_solver), intent(in) :: s
        integer(c_int32_t), intent(in) :: code
        integer, intent(out), optional :: stat
        character(:), allocatable :: failure
        ! The failure in a busy solver belongs to the call that is running.
        if (associated(s%own) .and. code /= CRFDR_ERROR_BUSY) call move_alloc(s%own%failure, failure)
        if (allocated(failure)) then
            call refuse(s, CRFDR_ERROR_CALLBACK, stat, 'a callback failed: ' // failure)
        else
            call report(s, code, stat)
        end if
    end subroutine

    ! Ends the solve with an error, once the callback has returned. Outside a callback it does nothing.
    subroutine fail(s, why)
        class(crfdr_any_solver), intent(in) :: s
        character(*), intent(in) :: why
        if (.not. c_associated(s%handle)) return
        if (crfdr_get_rank(s%handle) >= 0) return
        if (.not. allocated(s%own%failure)) s%own%failure = trim(why)
    end subroutine

    ! What a callback returns to the library. context may be null.
    integer(c_int32_t) function outcome(own, context)
        type(observers), intent(inout) :: own
        class(crfdr_context), pointer, intent(in) :: context
        if (associated(context)) call collect_failure(context, own%failure)
        outcome = merge(-1_c_int32_t, 0_c_int32_t, allocated(own%failure))
    end function

    ! Reports a null pointer in the place of a context.
    logical function lacks(s, context, stat)
        class(crfdr_any_solver), intent(in) :: s
        class(crfdr_context), pointer, intent(in) :: context
        integer, intent(inout), optional :: stat
        lacks = .not. associated(context)
        if (lacks) call refuse(s, CRFDR_ERROR_INVALID_ARGUMENT, stat, 'context is a null pointer')
    end function

    recursive subroutine solve(s, stat)
        class(crfdr_any_solver), intent(in) :: s
        integer, intent(out), optional :: stat
        if (disagrees_on_parameters(s, stat)) return
        call report_run(s, crfdr_solve(s%handle), stat)
    end subroutine

    subroutine cancel(s)
        class(crfdr_any_solver), intent(in) :: s
        call crfdr_cancel(s%handle)
    end subroutine

    integer function get_status(s)
        class(crfdr_any_solver), intent(in) :: s
        get_status = crfdr_get_status(s%handle)
    end function

    integer function get_rank(s)
        class(crfdr_any_solver), intent(in) :: s
        get_rank = int(crfdr_get_rank(s%handle))
    end function

    real(c_double) function get_info(s, name, stat) result(figure)
        class(crfdr_any_solver), intent(in) :: s
        character(*), intent(in) :: name
        integer, intent(out), optional :: stat
        figure = 0
        call report(s, crfdr_get_info(s%handle, trim(name) // c_null_char, figure), stat)
    end function

    recursive subroutine check_gradient(s, relative_error, stat)
        class(crfdr_any_solver), intent(in) :: s
        real(c_double), intent(out) :: relative_error
        integer, intent(out), optional :: stat
        relative_error = huge(relative_error)
        if (disagrees_on_parameters(s, stat)) return
        call report_run(s, crfdr_check_gradient(s%handle, relative_error), stat)
    end subroutine

    recursive subroutine measure_stationarity(s, measure, rank_bound, stat)
        class(crfdr_any_solver), intent(in) :: s
        real(c_double), intent(out) :: measure
        integer, intent(in), optional :: rank_bound
        integer, intent(out), optional :: stat
        integer(c_int64_t) :: bound
        measure = huge(measure)
        bound = 0
        if (present(rank_bound)) bound = rank_bound
        if (disagrees_on_parameters(s, stat)) return
        call report_run(s, crfdr_measure_stationarity(s%handle, bound, measure), stat)
    end subroutine

    subroutine get_offsets(s, row_offsets, column_offsets, column_scales, stat)
        class(crfdr_any_solver), intent(in) :: s
        real(c_double), allocatable, target, intent(out) :: row_offsets(:), column_offsets(:), column_scales(:)
        integer, intent(out), optional :: stat
        allocate (row_offsets(s%m), column_offsets(s%n), column_scales(s%n))
        call report(s, crfdr_get_offsets(s%handle, reals_at(row_offsets), reals_at(column_offsets), &
                                         reals_at(column_scales)), stat)
    end subroutine

    subroutine set_offsets(s, row_offsets, column_offsets, column_scales, stat)
        class(crfdr_any_solver), intent(in) :: s
        real(c_double), intent(in), optional :: row_offsets(:), column_offsets(:), column_scales(:)
        integer, intent(out), optional :: stat
        real(c_double), allocatable, target :: rows(:), columns(:), scales(:)
        if (misfits_or_copied(s, 'row_offsets', row_offsets, s%m, rows, stat)) return
        if (misfits_or_copied(s, 'column_offsets', column_offsets, s%n, columns, stat)) return
        if (misfits_or_copied(s, 'column_scales', column_scales, s%n, scales, stat)) return
        call report(s, crfdr_set_offsets(s%handle, reals_at(rows), reals_at(columns), reals_at(scales)), stat)
    end subroutine

    subroutine get_counts(s, row_counts, column_counts, stat)
        class(crfdr_any_solver), intent(in) :: s
        integer, allocatable, intent(out) :: row_counts(:), column_counts(:)
        integer, intent(out), optional :: stat
        integer(c_int64_t), allocatable, target :: rows(:), columns(:)
        allocate (rows(s%m), columns(s%n), source=0_c_int64_t)
        call report(s, crfdr_get_counts(s%handle, wholes_at(rows), wholes_at(columns)), stat)
        row_counts = int(rows)
        column_counts = int(columns)
    end subroutine

    subroutine set_counts(s, row_counts, column_counts, stat)
        class(crfdr_any_solver), intent(in) :: s
        integer, intent(in) :: row_counts(:), column_counts(:)
        integer, intent(out), optional :: stat
        integer(c_int64_t), allocatable, target :: rows(:), columns(:)
        if (misfits(s, 'row_counts', shape(row_counts), [s%m], stat)) return
        if (misfits(s, 'column_counts', shape(column_counts), [s%n], stat)) return
        allocate (rows(s%m), source=wide(row_counts))
        allocate (columns(s%n), source=wide(column_counts))
        call report(s, crfdr_set_counts(s%handle, wholes_at(rows), wholes_at(columns)), stat)
    end subroutine

#include "crfdr_observers.inc"
end module
