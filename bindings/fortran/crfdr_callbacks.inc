! What the library calls, and how each passes its arguments on. These are procedures of crfdr_scalar.inc.
    function matrix(address, rows, columns)
        type(c_ptr), intent(in) :: address
        integer(c_int64_t), intent(in) :: rows, columns
        SCALAR, pointer :: matrix(:, :)
        matrix(1:rows, 1:0) => nothing
        if (columns > 0) call c_f_pointer(address, matrix, [rows, columns])
    end function

    ! What a callback of the objective returns to the library. After a failure, f may be undefined.
    integer(c_int32_t) function code_of(given, f)
        type(functions), intent(inout) :: given
        real(c_double), intent(in), optional :: f
        code_of = outcome(given%own, given%parameters%context)
        if (code_of /= 0 .or. .not. present(f)) return
        ! To compare a NaN would spring a trap.
        if (.not. ieee_is_finite(f)) return
        if (f >= CRFDR_OUTSIDE) code_of = 1
    end function

    ! Whether the objective has a context, which then gets t. Each call does this, since solvers may take turns with one context.
    logical function lends_parameters(state)
        type(parameter_state), intent(inout) :: state
        lends_parameters = associated(state%context)
        if (.not. lends_parameters) return
        if (allocated(state%t)) then
            state%context%parameters = state%t
        else
            state%context%parameters = [real(c_double) ::]
        end if
        state%context%parameter_gradient = state%context%parameters
        call mark_unwritten(state%context%parameter_gradient)
    end function

    ! Takes dt from the context, whose callback may have given it another size.
    subroutine collect_gradient(state)
        type(parameter_state), intent(inout) :: state
        logical :: fits
        if (parameter_count(state) == 0) return
        fits = allocated(state%context%parameter_gradient)
        if (fits) fits = size(state%context%parameter_gradient) == size(state%dt)
        if (fits) then
            state%dt(:) = state%context%parameter_gradient
        else
            call state%context%fail('parameter_gradient must have one entry for each parameter')
        end if
    end subroutine

    subroutine keep_factors(given, left, right)
        type(functions), intent(inout) :: given
        SCALAR, intent(in) :: left(:, :), right(:, :)
        given%left = left
        given%right = right
    end subroutine

    ! The library names an entry that stays NaN.
    subroutine mark_unwritten(dt)
        real(c_double), intent(out) :: dt(:)
        dt = ieee_value(1.0_c_double, ieee_quiet_nan)
    end subroutine

    recursive integer(c_int32_t) function on_load(t, user) bind(c, name='') result(code)
        real(c_double), intent(in) :: t(*)
        type(c_ptr), value :: user
        type(functions), pointer :: given
        call c_f_pointer(user, given)
        given%parameters%t(:) = t(:size(given%parameters%t))
        if (allocated(given%left)) deallocate (given%left, given%right)
        code = 0
    end function

    recursive integer(c_int32_t) function on_parameter_gradient(dt, user) bind(c, name='') result(code)
        real(c_double), intent(out) :: dt(*)
        type(c_ptr), value :: user
        type(functions), pointer :: given
        call c_f_pointer(user, given)
        if (allocated(given%left)) then
            if (.not. lends_parameters(given%parameters)) then
                call mark_unwritten(given%parameters%dt)
                call given%parameter_gradient(given%left, given%right, given%parameters%t, given%parameters%dt)
            else if (associated(given%context_parameter_gradient)) then
                call given%context_parameter_gradient(given%left, given%right, given%parameters%context)
                call collect_gradient(given%parameters)
            else
                call given%parameters%context%fail('parameters are set, so a factored f needs parameter_gradient')
            end if
        end if
        dt(:size(given%parameters%dt)) = given%parameters%dt
        code = code_of(given)
    end function

    recursive integer(c_int32_t) function on_dense(x, f, user) bind(c, name='') result(code)
        type(c_ptr), value :: x, user
        real(c_double), intent(out) :: f
        type(functions), pointer :: given
        call c_f_pointer(user, given)
        if (lends_parameters(given%parameters)) then
            f = given%context_dense(matrix(x, given%m, given%n), given%parameters%context)
        else if (given%parameters%are_taken) then
            f = given%joint_dense(matrix(x, given%m, given%n), given%parameters%t)
        else
            f = given%dense(matrix(x, given%m, given%n))
        end if
        code = code_of(given, f)
    end function

    recursive integer(c_int32_t) function on_dense_gradient(x, gradient, user) bind(c, name='') result(code)
        type(c_ptr), value :: x, gradient, user
        type(functions), pointer :: given
        SCALAR, pointer :: g(:, :)
        call c_f_pointer(user, given)
        g => matrix(gradient, given%m, given%n)
        if (lends_parameters(given%parameters)) then
            call given%context_dense_gradient(matrix(x, given%m, given%n), g, given%parameters%context)
            call collect_gradient(given%parameters)
        else if (given%parameters%are_taken) then
            call mark_unwritten(given%parameters%dt)
            call given%joint_dense_gradient(matrix(x, given%m, given%n), given%parameters%t, g, given%parameters%dt)
        else
            call given%dense_gradient(matrix(x, given%m, given%n), g)
        end if
        code = code_of(given)
    end function

    recursive integer(c_int32_t) function on_sampled(x, f, user) bind(c, name='') result(code)
        SCALAR, intent(in) :: x(*)
        real(c_double), intent(out) :: f
        type(c_ptr), value :: user
        type(functions), pointer :: given
        call c_f_pointer(user, given)
        if (lends_parameters(given%parameters)) then
            f = given%context_sampled(x(:given%samples), given%parameters%context)
        else if (given%parameters%are_taken) then
            f = given%joint_sampled(x(:given%samples), given%parameters%t)
        else
            f = given%sampled(x(:given%samples))
        end if
        code = code_of(given, f)
    end function

    recursive integer(c_int32_t) function on_sampled_gradient(x, gradient, user) bind(c, name='') result(code)
        SCALAR, intent(in) :: x(*)
        SCALAR, intent(out) :: gradient(*)
        type(c_ptr), value :: user
        type(functions), pointer :: given
        call c_f_pointer(user, given)
        if (lends_parameters(given%parameters)) then
            call given%context_sampled_gradient(x(:given%samples), gradient(:given%samples), given%parameters%context)
            call collect_gradient(given%parameters)
        else if (given%parameters%are_taken) then
            call mark_unwritten(given%parameters%dt)
            call given%joint_sampled_gradient(x(:given%samples), given%parameters%t, gradient(:given%samples), &
                                              given%parameters%dt)
        else
            call given%sampled_gradient(x(:given%samples), gradient(:given%samples))
        end if
        code = code_of(given)
    end function

    recursive integer(c_int32_t) function on_factored(k, left, right, f, user) bind(c, name='') result(code)
        integer(c_int64_t), value :: k
        type(c_ptr), value :: left, right, user
        real(c_double), intent(out) :: f
        type(functions), pointer :: given
        call c_f_pointer(user, given)
        if (lends_parameters(given%parameters)) then
            if (parameter_count(given%parameters) > 0) &
                call keep_factors(given, matrix(left, given%m, k), matrix(right, given%n, k))
            f = given%context_factored(matrix(left, given%m, k), matrix(right, given%n, k), given%parameters%context)
        else if (given%parameters%are_taken) then
            call keep_factors(given, matrix(left, given%m, k), matrix(right, given%n, k))
            f = given%joint_factored(given%left, given%right, given%parameters%t)
        else
            f = given%factored(matrix(left, given%m, k), matrix(right, given%n, k))
        end if
        code = code_of(given, f)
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
        if (lends_parameters(given%parameters)) then
            call given%context_product(matrix(left, given%m, k), matrix(right, given%n, k), transposed /= 0, &
                                       matrix(block, merge(given%m, given%n, transposed /= 0), p), out, given%parameters%context)
        else if (given%parameters%are_taken) then
            call given%joint_product(matrix(left, given%m, k), matrix(right, given%n, k), given%parameters%t, &
                                     transposed /= 0, matrix(block, merge(given%m, given%n, transposed /= 0), p), out)
        else
            call given%product(matrix(left, given%m, k), matrix(right, given%n, k), transposed /= 0, &
                               matrix(block, merge(given%m, given%n, transposed /= 0), p), out)
        end if
        code = code_of(given)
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
            if (lends_parameters(given%parameters)) then
                call given%context_lifted(matrix(left, given%m, k), matrix(right, given%n, k), f, l, r, given%parameters%context)
                call collect_gradient(given%parameters)
            else if (given%parameters%are_taken) then
                call mark_unwritten(given%parameters%dt)
                call given%joint_lifted(matrix(left, given%m, k), matrix(right, given%n, k), given%parameters%t, f, l, r, &
                                        given%parameters%dt)
            else
                call given%lifted(matrix(left, given%m, k), matrix(right, given%n, k), f, l, r)
            end if
        else if (lends_parameters(given%parameters)) then
            call given%context_lifted(matrix(left, given%m, k), matrix(right, given%n, k), f, context=given%parameters%context)
        else if (given%parameters%are_taken) then
            call given%joint_lifted(matrix(left, given%m, k), matrix(right, given%n, k), given%parameters%t, f)
        else
            call given%lifted(matrix(left, given%m, k), matrix(right, given%n, k), f)
        end if
        code = code_of(given, f)
    end function

    recursive integer(c_int32_t) function on_preconditioner(k, basis, transposed, block, z, user) &
            bind(c, name='') result(code)
        integer(c_int64_t), value :: k
        integer(c_int32_t), value :: transposed
        type(c_ptr), value :: basis, block, z, user
        type(functions), pointer :: given
        SCALAR, pointer :: out(:, :), known(:, :)
        call c_f_pointer(user, given)
        out => matrix(z, merge(given%n, given%m, transposed /= 0), k)
        known => matrix(basis, merge(given%m, given%n, transposed /= 0), k)
        if (associated(given%preconditioner_context)) then
            call given%context_preconditioner(known, transposed /= 0, matrix(block, size(out, 1, c_int64_t), k), out, &
                                              given%preconditioner_context)
        else
            call given%preconditioner(known, transposed /= 0, matrix(block, size(out, 1, c_int64_t), k), out)
        end if
        code = outcome(given%own, given%preconditioner_context)
    end function
