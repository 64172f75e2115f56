! The calls that take entries of X. This is the body of two modules: for real entries, and for complex ones.
    use, intrinsic :: iso_c_binding
    use, intrinsic :: ieee_arithmetic, only: ieee_is_finite
    use crfdr_c
    use crfdr_base
    implicit none
    private
    public :: SOLVER

    ! An f returns CRFDR_OUTSIDE outside its domain.
    abstract interface
        real(c_double) function dense_function(x)
            import
            SCALAR, intent(in) :: x(:, :)
        end function
        subroutine dense_subroutine(x, gradient)
            import
            SCALAR, intent(in) :: x(:, :)
            SCALAR, intent(out) :: gradient(:, :)
        end subroutine
        real(c_double) function sampled_function(x)
            import
            SCALAR, intent(in) :: x(:)
        end function
        subroutine sampled_subroutine(x, gradient)
            import
            SCALAR, intent(in) :: x(:)
            SCALAR, intent(out) :: gradient(:)
        end subroutine
        real(c_double) function factored_function(left, right)
            import
            SCALAR, intent(in) :: left(:, :), right(:, :)
        end function
        subroutine product_subroutine(left, right, transposed, block, product)
            import
            SCALAR, intent(in) :: left(:, :), right(:, :), block(:, :)
            logical, intent(in) :: transposed
            SCALAR, intent(out) :: product(:, :)
        end subroutine
        ! Both gradients are absent when only the value is wanted.
        subroutine lifted_subroutine(left, right, f, left_gradient, right_gradient)
            import
            SCALAR, intent(in) :: left(:, :), right(:, :)
            real(c_double), intent(out) :: f
            SCALAR, intent(out), optional :: left_gradient(:, :), right_gradient(:, :)
        end subroutine
        subroutine preconditioner_subroutine(basis, transposed, block, z)
            import
            SCALAR, intent(in) :: basis(:, :), block(:, :)
            logical, intent(in) :: transposed
            SCALAR, intent(out) :: z(:, :)
        end subroutine
    end interface

    ! On the heap, where the library can point to it however the solver is moved.
    type functions
        integer(c_int64_t) :: m, n, samples = 0
        procedure(dense_function), pointer, nopass :: dense => null()
        procedure(dense_subroutine), pointer, nopass :: dense_gradient => null()
        procedure(sampled_function), pointer, nopass :: sampled => null()
        procedure(sampled_subroutine), pointer, nopass :: sampled_gradient => null()
        procedure(factored_function), pointer, nopass :: factored => null()
        procedure(product_subroutine), pointer, nopass :: product => null()
        procedure(lifted_subroutine), pointer, nopass :: lifted => null()
        procedure(preconditioner_subroutine), pointer, nopass :: preconditioner => null()
    end type

    type, extends(crfdr_any_solver) :: SOLVER
        type(functions), pointer, private :: given => null()
    contains
        procedure :: new, free, set_start, get_factors, get_entries, fold_in, set_dense_data, set_sampled_data
        procedure :: set_dense_objective, set_sampled_objective, set_factored_objective, set_lifted_objective
        procedure :: set_preconditioner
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
            call report(s, CRFDR_ERROR_BUSY, stat, 'the solver is in use by the call that runs this callback')
        else
            allocate (s%given, source=functions(m, n))
            cannot_renew = cannot_begin(s, m, n, stat)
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
        if (chosen == FIRST_STRUCTURE .and. chosen == CRFDR_GENERAL) then
            call report(s, crfdr_new(wide(m), wide(n), wide(max_rank), s%handle), stat)
        else if (chosen == FIRST_STRUCTURE .or. chosen == FIRST_STRUCTURE + 1) then
            call report(s, crfdr_new_structured(wide(m), wide(n), wide(max_rank), chosen, s%handle), stat)
        else
            call report(s, CRFDR_ERROR_INVALID_ARGUMENT, stat, &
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

    subroutine set_start(s, left, right, stat)
        class(SOLVER), intent(in) :: s
        SCALAR, intent(in), target, contiguous :: left(:, :), right(:, :)
        integer, intent(out), optional :: stat
        integer(c_int64_t) :: k
        k = size(left, 2)
        if (misfits(s, 'left', shape(left), [s%m, size(left, 2)], stat)) return
        if (misfits(s, 'right', shape(right), [s%n, size(left, 2)], stat)) return
        call report(s, crfdr_set_start(s%handle, k, entries_at(left, k), entries_at(right, k)), stat)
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
        call report(s, crfdr_set_dense_data(s%handle, entries_at(values, wide(s%m) * s%n), reals_at(w)), stat)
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
        call report(s, crfdr_set_sampled_data(s%handle, count, wholes_at(i), wholes_at(j), 1_c_int32_t, &
                                              entries_at(values, count), reals_at(w)), stat)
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
        count = size(rows)
        call report(s, crfdr_fold_in(s%handle, wide(new_rows), count, wholes_at(i), wholes_at(j), 1_c_int32_t, &
                                     entries_at(values, count), reals_at(w), fresh%handle), stat)
    end subroutine

    subroutine set_dense_objective(s, f, gradient, stat)
        class(SOLVER), intent(in) :: s
        procedure(dense_function) :: f
        procedure(dense_subroutine) :: gradient
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        code = crfdr_set_dense_objective(s%handle, c_funloc(on_dense), c_funloc(on_dense_gradient), user(s))
        if (code == CRFDR_OK) s%given%dense => f
        if (code == CRFDR_OK) s%given%dense_gradient => gradient
        call report(s, code, stat)
    end subroutine

    subroutine set_sampled_objective(s, rows, cols, f, gradient, stat)
        class(SOLVER), intent(in) :: s
        integer, intent(in) :: rows(:), cols(:)
        procedure(sampled_function) :: f
        procedure(sampled_subroutine) :: gradient
        integer, intent(out), optional :: stat
        integer(c_int64_t), allocatable, target :: i(:), j(:)
        integer(c_int32_t) :: code
        if (uneven(s, rows, cols, i, j, stat)) return
        code = crfdr_set_sampled_objective(s%handle, wide(size(rows)), wholes_at(i), wholes_at(j), 1_c_int32_t, &
                                           c_funloc(on_sampled), c_funloc(on_sampled_gradient), user(s))
        if (code == CRFDR_OK) s%given%samples = size(rows)
        if (code == CRFDR_OK) s%given%sampled => f
        if (code == CRFDR_OK) s%given%sampled_gradient => gradient
        call report(s, code, stat)
    end subroutine

    subroutine set_factored_objective(s, f, product, stat)
        class(SOLVER), intent(in) :: s
        procedure(factored_function) :: f
        procedure(product_subroutine) :: product
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        code = crfdr_set_factored_objective(s%handle, c_funloc(on_factored), c_funloc(on_product), user(s))
        if (code == CRFDR_OK) s%given%factored => f
        if (code == CRFDR_OK) s%given%product => product
        call report(s, code, stat)
    end subroutine

    subroutine set_lifted_objective(s, f, stat)
        class(SOLVER), intent(in) :: s
        procedure(lifted_subroutine) :: f
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        code = crfdr_set_lifted_objective(s%handle, c_funloc(on_lifted), user(s))
        if (code == CRFDR_OK) s%given%lifted => f
        call report(s, code, stat)
    end subroutine

    ! Without a callback it removes the preconditioner.
    subroutine set_preconditioner(s, callback, stat)
        class(SOLVER), intent(in) :: s
        procedure(preconditioner_subroutine), optional :: callback
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        type(c_funptr) :: address
        address = c_null_funptr
        if (present(callback)) address = c_funloc(on_preconditioner)
        code = crfdr_set_preconditioner(s%handle, address, user(s))
        if (code == CRFDR_OK .and. present(callback)) s%given%preconditioner => callback
        call report(s, code, stat)
    end subroutine

    function matrix(address, rows, columns)
        type(c_ptr), intent(in) :: address
        integer(c_int64_t), intent(in) :: rows, columns
        SCALAR, pointer :: matrix(:, :)
        matrix(1:rows, 1:0) => nothing
        if (columns > 0) call c_f_pointer(address, matrix, [rows, columns])
    end function

    ! To compare a NaN would spring a trap.
    integer(c_int32_t) function code_of(f)
        real(c_double), intent(in) :: f
        code_of = 0
        if (.not. ieee_is_finite(f)) return
        if (f >= CRFDR_OUTSIDE) code_of = 1
    end function

    ! What the library calls.
    recursive integer(c_int32_t) function on_dense(x, f, user) bind(c, name='') result(code)
        type(c_ptr), value :: x, user
        real(c_double), intent(out) :: f
        type(functions), pointer :: given
        call c_f_pointer(user, given)
        f = given%dense(matrix(x, given%m, given%n))
        code = code_of(f)
    end function

    recursive integer(c_int32_t) function on_dense_gradient(x, gradient, user) bind(c, name='') result(code)
        type(c_ptr), value :: x, gradient, user
        type(functions), pointer :: given
        SCALAR, pointer :: g(:, :)
        call c_f_pointer(user, given)
        g => matrix(gradient, given%m, given%n)
        call given%dense_gradient(matrix(x, given%m, given%n), g)
        code = 0
    end function

    recursive integer(c_int32_t) function on_sampled(x, f, user) bind(c, name='') result(code)
        SCALAR, intent(in) :: x(*)
        real(c_double), intent(out) :: f
        type(c_ptr), value :: user
        type(functions), pointer :: given
        call c_f_pointer(user, given)
        f = given%sampled(x(:given%samples))
        code = code_of(f)
    end function

    recursive integer(c_int32_t) function on_sampled_gradient(x, gradient, user) bind(c, name='') result(code)
        SCALAR, intent(in) :: x(*)
        SCALAR, intent(out) :: gradient(*)
        type(c_ptr), value :: user
        type(functions), pointer :: given
        call c_f_pointer(user, given)
        call given%sampled_gradient(x(:given%samples), gradient(:given%samples))
        code = 0
    end function

    recursive integer(c_int32_t) function on_factored(k, left, right, f, user) bind(c, name='') result(code)
        integer(c_int64_t), value :: k
        type(c_ptr), value :: left, right, user
        real(c_double), intent(out) :: f
        type(functions), pointer :: given
        call c_f_pointer(user, given)
        f = given%factored(matrix(left, given%m, k), matrix(right, given%n, k))
        code = code_of(f)
    end function

    recursive integer(c_int32_t) function on_product(k, left, right, transposed, p, block, product, user) &
            bind(c, name='') result(code)
        integer(c_int64_t), value :: k, p
        integer(c_int32_t), value :: transposed
        type(c_ptr), value :: left, right, block, product, user
        type(functions), pointer :: given
        SCALAR, pointer :: out(:, :)
        call c_f_pointer(user, given)
        out => matrix(product, merge(given%n, given%m, transposed /= 0), p)
        call given%product(matrix(left, given%m, k), matrix(right, given%n, k), transposed /= 0, &
                           matrix(block, merge(given%m, given%n, transposed /= 0), p), out)
        code = 0
    end function

    recursive integer(c_int32_t) function on_lifted(k, left, right, f, left_gradient, right_gradient, user) &
            bind(c, name='') result(code)
        integer(c_int64_t), value :: k
        type(c_ptr), value :: left, right, left_gradient, right_gradient, user
        real(c_double), intent(out) :: f
        type(functions), pointer :: given
        SCALAR, pointer :: l(:, :), r(:, :)
        call c_f_pointer(user, given)
        if (c_associated(left_gradient)) then
            l => matrix(left_gradient, given%m, k)
            r => matrix(right_gradient, given%n, k)
            call given%lifted(matrix(left, given%m, k), matrix(right, given%n, k), f, l, r)
        else
            call given%lifted(matrix(left, given%m, k), matrix(right, given%n, k), f)
        end if
        code = code_of(f)
    end function

    recursive integer(c_int32_t) function on_preconditioner(k, basis, transposed, block, z, user) &
            bind(c, name='') result(code)
        integer(c_int64_t), value :: k
        integer(c_int32_t), value :: transposed
        type(c_ptr), value :: basis, block, z, user
        type(functions), pointer :: given
        SCALAR, pointer :: out(:, :)
        call c_f_pointer(user, given)
        out => matrix(z, merge(given%n, given%m, transposed /= 0), k)
        call given%preconditioner(matrix(basis, merge(given%m, given%n, transposed /= 0), k), transposed /= 0, &
                                  matrix(block, size(out, 1, c_int64_t), k), out)
        code = 0
    end function
