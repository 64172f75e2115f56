! What a solver does whether its entries are real or complex.
module crfdr_base
    use, intrinsic :: iso_c_binding
    use, intrinsic :: iso_fortran_env, only: error_unit
    use crfdr_c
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

    ! On the heap, where the library can point to it however the solver is moved.
    type observers
        integer :: m, n
        ! Why the latest call failed, if it never reached the library.
        character(:), allocatable :: refusal
        procedure(progress_function), pointer, nopass :: progress => null()
        procedure(log_subroutine), pointer, nopass :: log => null()
        procedure(stage_subroutine), pointer, nopass :: stage => null()
        procedure(cone_subroutine), pointer, nopass :: cone => null()
        procedure(sum_subroutine), pointer, nopass :: sum => null()
    end type

    type, abstract :: crfdr_any_solver
        ! For the calls of the module crfdr_c.
        type(c_ptr) :: handle = c_null_ptr
        integer :: m = 0, n = 0
        type(observers), pointer, private :: own => null()
    contains
        generic :: set => set_number, set_integer, set_choice
        procedure, private :: set_number, set_integer, set_choice
        procedure :: solve, cancel, message, check_gradient, measure_stationarity
        procedure :: status => get_status, rank => get_rank, info => get_info
        procedure :: get_offsets, set_offsets, get_counts, set_counts
        procedure :: set_progress, set_log, set_stage, set_cone, set_sum
    end type

contains
    ! Empty for NULL.
    function text(pointer)
        type(c_ptr), intent(in) :: pointer
        character(:), allocatable :: text
        character(kind=c_char), pointer :: letters(:)
        text = ''
        do while (c_associated(pointer))
            call c_f_pointer(pointer, letters, [len(text) + 1])
            if (letters(len(text) + 1) == c_null_char) exit
            text = text // letters(len(text) + 1)
        end do
    end function

    function decimal(number)
        integer(c_int64_t), intent(in) :: number
        character(:), allocatable :: decimal
        character(20) :: digits
        write (digits, '(i0)') number
        decimal = trim(digits)
    end function

    elemental integer(c_int64_t) function wide(number)
        integer, intent(in) :: number
        wide = int(number, c_int64_t)
    end function

    function version()
        character(:), allocatable :: version
        version = text(crfdr_version())
    end function

    function error_name(code)
        integer, intent(in) :: code
        character(:), allocatable :: error_name
        error_name = text(crfdr_error_name(int(code, c_int32_t)))
    end function

    function status_name(code)
        integer, intent(in) :: code
        character(:), allocatable :: status_name
        status_name = text(crfdr_status_name(int(code, c_int32_t)))
    end function

    ! These three count from 1, and are empty past the last.
    function option_name(number)
        integer, intent(in) :: number
        character(:), allocatable :: option_name
        option_name = text(crfdr_option_name(wide(number) - 1))
    end function

    function option_help(number)
        integer, intent(in) :: number
        character(:), allocatable :: option_help
        option_help = text(crfdr_option_help(wide(number) - 1))
    end function

    function info_name(number)
        integer, intent(in) :: number
        character(:), allocatable :: info_name
        info_name = text(crfdr_info_name(wide(number) - 1))
    end function

    ! Why the latest call failed or the solve ended. A position such as values(3) counts from 1.
    function message(s)
        class(crfdr_any_solver), intent(in) :: s
        character(:), allocatable :: message
        integer :: first, last, failure
        integer(c_int64_t) :: position
        message = text(crfdr_message(s%handle))
        first = index(message, '[')
        last = index(message, '] is')
        failure = 1
        if (first > 0 .and. last > first) read (message(first + 1:last - 1), *, iostat=failure) position
        if (failure == 0) message = message(:first - 1) // '(' // decimal(position + 1) // ')' // message(last + 1:)
        if (.not. associated(s%own)) return
        if (allocated(s%own%refusal)) message = s%own%refusal
    end function

    ! Hands a result to the caller. Without stat, a failure ends the program, as one of ALLOCATE does.
    subroutine report(s, code, stat, refusal)
        class(crfdr_any_solver), intent(in) :: s
        integer(c_int32_t), intent(in) :: code
        integer, intent(out), optional :: stat
        character(*), intent(in), optional :: refusal
        if (associated(s%own)) then
            if (allocated(s%own%refusal)) deallocate (s%own%refusal)
            if (present(refusal)) s%own%refusal = refusal
        end if
        if (present(stat)) then
            stat = code
        else if (code /= CRFDR_OK) then
            write (error_unit, '(2a)') 'crfdr: ', s%message()
            error stop 1
        end if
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
        call report(s, CRFDR_ERROR_INVALID_ARGUMENT, stat, &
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
        found = version()
        read (found(:index(found, '.') - 1), *) major
        read (found(index(found, '.') + 1:index(found, '.', back=.true.) - 1), *) minor
        cannot_begin = major == CRFDR_VERSION_MAJOR .and. minor < CRFDR_VERSION_MINOR
        if (cannot_begin) call report(s, CRFDR_ERROR_INVALID_SETUP, stat, &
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

    subroutine set_integer(s, option, number, stat)
        class(crfdr_any_solver), intent(in) :: s
        character(*), intent(in) :: option
        integer, intent(in) :: number
        integer, intent(out), optional :: stat
        call set_number(s, option, real(number, c_double), stat)
    end subroutine

    subroutine set_choice(s, option, word, stat)
        class(crfdr_any_solver), intent(in) :: s
        character(*), intent(in) :: option, word
        integer, intent(out), optional :: stat
        if (option == 'factor_layout' .and. word == 'row_major') then
            call report(s, CRFDR_ERROR_INVALID_ARGUMENT, stat, 'option factor_layout must be column_major, as arrays are here')
            return
        end if
        call report(s, crfdr_set_choice(s%handle, trim(option) // c_null_char, trim(word) // c_null_char), stat)
    end subroutine

    recursive subroutine solve(s, stat)
        class(crfdr_any_solver), intent(in) :: s
        integer, intent(out), optional :: stat
        call report(s, crfdr_solve(s%handle), stat)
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

    subroutine check_gradient(s, relative_error, stat)
        class(crfdr_any_solver), intent(in) :: s
        real(c_double), intent(out) :: relative_error
        integer, intent(out), optional :: stat
        relative_error = huge(relative_error)
        call report(s, crfdr_check_gradient(s%handle, relative_error), stat)
    end subroutine

    subroutine measure_stationarity(s, measure, rank_bound, stat)
        class(crfdr_any_solver), intent(in) :: s
        real(c_double), intent(out) :: measure
        integer, intent(in), optional :: rank_bound
        integer, intent(out), optional :: stat
        integer(c_int64_t) :: bound
        measure = huge(measure)
        bound = 0
        if (present(rank_bound)) bound = rank_bound
        call report(s, crfdr_measure_stationarity(s%handle, bound, measure), stat)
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

    ! Each of the next five removes its callback if none is given.
    subroutine set_progress(s, callback, stat)
        class(crfdr_any_solver), intent(in) :: s
        procedure(progress_function), optional :: callback
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        type(c_funptr) :: address
        address = c_null_funptr
        if (present(callback)) address = c_funloc(on_progress)
        code = crfdr_set_progress(s%handle, address, user_of(s))
        if (code == CRFDR_OK .and. present(callback)) s%own%progress => callback
        call report(s, code, stat)
    end subroutine

    subroutine set_log(s, callback, stat)
        class(crfdr_any_solver), intent(in) :: s
        procedure(log_subroutine), optional :: callback
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        type(c_funptr) :: address
        address = c_null_funptr
        if (present(callback)) address = c_funloc(on_log)
        code = crfdr_set_log(s%handle, address, user_of(s))
        if (code == CRFDR_OK .and. present(callback)) s%own%log => callback
        call report(s, code, stat)
    end subroutine

    subroutine set_stage(s, callback, stat)
        class(crfdr_any_solver), intent(in) :: s
        procedure(stage_subroutine), optional :: callback
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        type(c_funptr) :: address
        address = c_null_funptr
        if (present(callback)) address = c_funloc(on_stage)
        code = crfdr_set_stage(s%handle, address, user_of(s))
        if (code == CRFDR_OK .and. present(callback)) s%own%stage => callback
        call report(s, code, stat)
    end subroutine

    subroutine set_cone(s, callback, kappa1, stat)
        class(crfdr_any_solver), intent(in) :: s
        procedure(cone_subroutine), optional :: callback
        real(c_double), intent(in), optional :: kappa1
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        type(c_funptr) :: address
        real(c_double) :: kappa
        kappa = 1
        if (present(kappa1)) kappa = kappa1
        address = c_null_funptr
        if (present(callback)) address = c_funloc(on_cone)
        code = crfdr_set_cone(s%handle, address, kappa, user_of(s))
        if (code == CRFDR_OK .and. present(callback)) s%own%cone => callback
        call report(s, code, stat)
    end subroutine

    subroutine set_sum(s, callback, stat)
        class(crfdr_any_solver), intent(in) :: s
        procedure(sum_subroutine), optional :: callback
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        type(c_funptr) :: address
        address = c_null_funptr
        if (present(callback)) address = c_funloc(on_sum)
        code = crfdr_set_sum(s%handle, address, user_of(s))
        if (code == CRFDR_OK .and. present(callback)) s%own%sum => callback
        call report(s, code, stat)
    end subroutine

    type(c_ptr) function user_of(s)
        class(crfdr_any_solver), intent(in) :: s
        user_of = c_null_ptr
        if (associated(s%own)) user_of = c_loc(s%own)
    end function

    ! The gradient, or its transpose, times block. After a failure the solve ends, and the product is 0.
    function gradient_times(gradient, block, transposed) result(product)
        class(crfdr_gradient), intent(in) :: gradient
        real(c_double), intent(in), target, contiguous :: block(:, :)
        logical, intent(in) :: transposed
        real(c_double), allocatable, target :: product(:, :)
        type(c_ptr) :: address
        allocate (product(merge(gradient%n, gradient%m, transposed), size(block, 2)), source=0.0_c_double)
        if (size(product) == 0) return
        address = c_null_ptr
        if (size(block, 1) == merge(gradient%m, gradient%n, transposed)) address = c_loc(block)
        if (crfdr_gradient_product(gradient%handle, merge(1_c_int32_t, 0_c_int32_t, transposed), wide(size(block, 2)), &
                                   address, c_loc(product)) /= CRFDR_OK) product = 0
    end function

    ! What the library calls.
    recursive integer(c_int32_t) function on_progress(progress, user) bind(c, name='') result(code)
        type(crfdr_progress), intent(in) :: progress
        type(c_ptr), value :: user
        type(observers), pointer :: own
        call c_f_pointer(user, own)
        code = merge(1_c_int32_t, 0_c_int32_t, own%progress(progress))
    end function

    recursive subroutine on_log(line, user) bind(c, name='')
        type(c_ptr), value :: line, user
        type(observers), pointer :: own
        call c_f_pointer(user, own)
        call own%log(text(line))
    end subroutine

    recursive integer(c_int32_t) function on_stage(stage, next_bound, user) bind(c, name='') result(code)
        type(crfdr_stage), intent(in) :: stage
        integer(c_int64_t), intent(inout) :: next_bound
        type(c_ptr), value :: user
        type(observers), pointer :: own
        integer :: bound
        call c_f_pointer(user, own)
        bound = int(next_bound)
        call own%stage(stage, bound)
        next_bound = bound
        code = 0
    end function

    recursive integer(c_int32_t) function on_cone(gradient, capacity, k, left, right, user) bind(c, name='') result(code)
        type(c_ptr), value :: gradient, left, right, user
        integer(c_int64_t), value :: capacity
        integer(c_int64_t), intent(out) :: k
        type(observers), pointer :: own
        real(c_double), pointer :: l(:, :), r(:, :)
        integer :: columns
        call c_f_pointer(user, own)
        call c_f_pointer(left, l, [wide(own%m), capacity])
        call c_f_pointer(right, r, [wide(own%n), capacity])
        call own%cone(crfdr_gradient(gradient, own%m, own%n), columns, l, r)
        k = columns
        code = 0
    end function

    recursive integer(c_int32_t) function on_sum(buffer, count, user) bind(c, name='') result(code)
        integer(c_int64_t), value :: count
        real(c_double), intent(inout) :: buffer(count)
        type(c_ptr), value :: user
        type(observers), pointer :: own
        integer :: stat
        call c_f_pointer(user, own)
        call own%sum(buffer, stat)
        code = merge(0_c_int32_t, 1_c_int32_t, stat == 0)
    end function
end module
