! The callbacks that take entries of X. These are declarations of crfdr_scalar.inc.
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

    ! The same with parameters t, whose gradient is dt.
    abstract interface
        real(c_double) function joint_dense_function(x, t)
            import
            SCALAR, intent(in) :: x(:, :)
            real(c_double), intent(in) :: t(:)
        end function
        subroutine joint_dense_subroutine(x, t, gradient, dt)
            import
            SCALAR, intent(in) :: x(:, :)
            real(c_double), intent(in) :: t(:)
            SCALAR, intent(out) :: gradient(:, :)
            real(c_double), intent(out) :: dt(:)
        end subroutine
        real(c_double) function joint_sampled_function(x, t)
            import
            SCALAR, intent(in) :: x(:)
            real(c_double), intent(in) :: t(:)
        end function
        subroutine joint_sampled_subroutine(x, t, gradient, dt)
            import
            SCALAR, intent(in) :: x(:)
            real(c_double), intent(in) :: t(:)
            SCALAR, intent(out) :: gradient(:)
            real(c_double), intent(out) :: dt(:)
        end subroutine
        real(c_double) function joint_factored_function(left, right, t)
            import
            SCALAR, intent(in) :: left(:, :), right(:, :)
            real(c_double), intent(in) :: t(:)
        end function
        subroutine joint_product_subroutine(left, right, t, transposed, block, product)
            import
            SCALAR, intent(in) :: left(:, :), right(:, :), block(:, :)
            real(c_double), intent(in) :: t(:)
            logical, intent(in) :: transposed
            SCALAR, intent(out) :: product(:, :)
        end subroutine
        subroutine parameter_gradient_subroutine(left, right, t, dt)
            import
            SCALAR, intent(in) :: left(:, :), right(:, :)
            real(c_double), intent(in) :: t(:)
            real(c_double), intent(out) :: dt(:)
        end subroutine
        subroutine joint_lifted_subroutine(left, right, t, f, left_gradient, right_gradient, dt)
            import
            SCALAR, intent(in) :: left(:, :), right(:, :)
            real(c_double), intent(in) :: t(:)
            real(c_double), intent(out) :: f
            SCALAR, intent(out), optional :: left_gradient(:, :), right_gradient(:, :)
            real(c_double), intent(out), optional :: dt(:)
        end subroutine
    end interface

    ! The same with a context, which holds t and dt.
    abstract interface
        real(c_double) function context_dense_function(x, context)
            import
            SCALAR, intent(in) :: x(:, :)
            class(crfdr_context), intent(inout) :: context
        end function
        subroutine context_dense_subroutine(x, gradient, context)
            import
            SCALAR, intent(in) :: x(:, :)
            SCALAR, intent(out) :: gradient(:, :)
            class(crfdr_context), intent(inout) :: context
        end subroutine
        real(c_double) function context_sampled_function(x, context)
            import
            SCALAR, intent(in) :: x(:)
            class(crfdr_context), intent(inout) :: context
        end function
        subroutine context_sampled_subroutine(x, gradient, context)
            import
            SCALAR, intent(in) :: x(:)
            SCALAR, intent(out) :: gradient(:)
            class(crfdr_context), intent(inout) :: context
        end subroutine
        real(c_double) function context_factored_function(left, right, context)
            import
            SCALAR, intent(in) :: left(:, :), right(:, :)
            class(crfdr_context), intent(inout) :: context
        end function
        subroutine context_product_subroutine(left, right, transposed, block, product, context)
            import
            SCALAR, intent(in) :: left(:, :), right(:, :), block(:, :)
            logical, intent(in) :: transposed
            SCALAR, intent(out) :: product(:, :)
            class(crfdr_context), intent(inout) :: context
        end subroutine
        subroutine context_lifted_subroutine(left, right, f, left_gradient, right_gradient, context)
            import
            SCALAR, intent(in) :: left(:, :), right(:, :)
            real(c_double), intent(out) :: f
            SCALAR, intent(out), optional :: left_gradient(:, :), right_gradient(:, :)
            class(crfdr_context), intent(inout) :: context
        end subroutine
        subroutine context_preconditioner_subroutine(basis, transposed, block, z, context)
            import
            SCALAR, intent(in) :: basis(:, :), block(:, :)
            logical, intent(in) :: transposed
            SCALAR, intent(out) :: z(:, :)
            class(crfdr_context), intent(inout) :: context
        end subroutine
        subroutine context_parameter_subroutine(left, right, context)
            import
            SCALAR, intent(in) :: left(:, :), right(:, :)
            class(crfdr_context), intent(inout) :: context
        end subroutine
    end interface
