! The setters of the callbacks that take entries of X. These are procedures of crfdr_scalar.inc.
    subroutine set_dense_objective(s, f, gradient, stat)
        class(SOLVER), intent(in) :: s
        procedure(dense_function) :: f
        procedure(dense_subroutine) :: gradient
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        code = crfdr_set_dense_objective(s%handle, c_funloc(on_dense), c_funloc(on_dense_gradient), user(s))
        if (code == CRFDR_OK) s%given%dense => f
        if (code == CRFDR_OK) s%given%dense_gradient => gradient
        call report_objective(s, code, stat)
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
        call report_objective(s, code, stat)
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
        call report_objective(s, code, stat)
    end subroutine

    subroutine set_lifted_objective(s, f, stat)
        class(SOLVER), intent(in) :: s
        procedure(lifted_subroutine) :: f
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        code = crfdr_set_lifted_objective(s%handle, c_funloc(on_lifted), user(s))
        if (code == CRFDR_OK) s%given%lifted => f
        call report_objective(s, code, stat)
    end subroutine

    subroutine set_dense_objective_with_parameters(s, f, gradient, stat)
        class(SOLVER), intent(in) :: s
        procedure(joint_dense_function) :: f
        procedure(joint_dense_subroutine) :: gradient
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        code = crfdr_set_dense_objective(s%handle, c_funloc(on_dense), c_funloc(on_dense_gradient), user(s))
        if (code == CRFDR_OK) s%given%joint_dense => f
        if (code == CRFDR_OK) s%given%joint_dense_gradient => gradient
        call report_objective(s, code, stat, takes_parameters=.true.)
    end subroutine

    subroutine set_sampled_objective_with_parameters(s, rows, cols, f, gradient, stat)
        class(SOLVER), intent(in) :: s
        integer, intent(in) :: rows(:), cols(:)
        procedure(joint_sampled_function) :: f
        procedure(joint_sampled_subroutine) :: gradient
        integer, intent(out), optional :: stat
        integer(c_int64_t), allocatable, target :: i(:), j(:)
        integer(c_int32_t) :: code
        if (uneven(s, rows, cols, i, j, stat)) return
        code = crfdr_set_sampled_objective(s%handle, wide(size(rows)), wholes_at(i), wholes_at(j), 1_c_int32_t, &
                                           c_funloc(on_sampled), c_funloc(on_sampled_gradient), user(s))
        if (code == CRFDR_OK) s%given%samples = size(rows)
        if (code == CRFDR_OK) s%given%joint_sampled => f
        if (code == CRFDR_OK) s%given%joint_sampled_gradient => gradient
        call report_objective(s, code, stat, takes_parameters=.true.)
    end subroutine

    subroutine set_factored_objective_with_parameters(s, f, product, parameter_gradient, stat)
        class(SOLVER), intent(in) :: s
        procedure(joint_factored_function) :: f
        procedure(joint_product_subroutine) :: product
        procedure(parameter_gradient_subroutine) :: parameter_gradient
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        code = crfdr_set_factored_objective(s%handle, c_funloc(on_factored), c_funloc(on_product), user(s))
        if (code == CRFDR_OK) s%given%joint_factored => f
        if (code == CRFDR_OK) s%given%joint_product => product
        if (code == CRFDR_OK) s%given%parameter_gradient => parameter_gradient
        call report_objective(s, code, stat, takes_parameters=.true.)
    end subroutine

    subroutine set_lifted_objective_with_parameters(s, f, stat)
        class(SOLVER), intent(in) :: s
        procedure(joint_lifted_subroutine) :: f
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        code = crfdr_set_lifted_objective(s%handle, c_funloc(on_lifted), user(s))
        if (code == CRFDR_OK) s%given%joint_lifted => f
        call report_objective(s, code, stat, takes_parameters=.true.)
    end subroutine

    subroutine set_dense_objective_with_context(s, f, gradient, context, stat)
        class(SOLVER), intent(in) :: s
        procedure(context_dense_function) :: f
        procedure(context_dense_subroutine) :: gradient
        class(crfdr_context), pointer, intent(in) :: context
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        if (lacks(s, context, stat)) return
        code = crfdr_set_dense_objective(s%handle, c_funloc(on_dense), c_funloc(on_dense_gradient), user(s))
        if (code == CRFDR_OK) s%given%context_dense => f
        if (code == CRFDR_OK) s%given%context_dense_gradient => gradient
        call report_objective(s, code, stat, context=context)
    end subroutine

    subroutine set_sampled_objective_with_context(s, rows, cols, f, gradient, context, stat)
        class(SOLVER), intent(in) :: s
        integer, intent(in) :: rows(:), cols(:)
        procedure(context_sampled_function) :: f
        procedure(context_sampled_subroutine) :: gradient
        class(crfdr_context), pointer, intent(in) :: context
        integer, intent(out), optional :: stat
        integer(c_int64_t), allocatable, target :: i(:), j(:)
        integer(c_int32_t) :: code
        if (lacks(s, context, stat)) return
        if (uneven(s, rows, cols, i, j, stat)) return
        code = crfdr_set_sampled_objective(s%handle, wide(size(rows)), wholes_at(i), wholes_at(j), 1_c_int32_t, &
                                           c_funloc(on_sampled), c_funloc(on_sampled_gradient), user(s))
        if (code == CRFDR_OK) s%given%samples = size(rows)
        if (code == CRFDR_OK) s%given%context_sampled => f
        if (code == CRFDR_OK) s%given%context_sampled_gradient => gradient
        call report_objective(s, code, stat, context=context)
    end subroutine

    ! Only parameters need parameter_gradient.
    subroutine set_factored_objective_with_context(s, f, product, context, parameter_gradient, stat)
        class(SOLVER), intent(in) :: s
        procedure(context_factored_function) :: f
        procedure(context_product_subroutine) :: product
        class(crfdr_context), pointer, intent(in) :: context
        procedure(context_parameter_subroutine), optional :: parameter_gradient
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        if (lacks(s, context, stat)) return
        code = crfdr_set_factored_objective(s%handle, c_funloc(on_factored), c_funloc(on_product), user(s))
        if (code == CRFDR_OK) s%given%context_factored => f
        if (code == CRFDR_OK) s%given%context_product => product
        if (code == CRFDR_OK) s%given%context_parameter_gradient => null()
        if (code == CRFDR_OK .and. present(parameter_gradient)) s%given%context_parameter_gradient => parameter_gradient
        call report_objective(s, code, stat, context=context)
    end subroutine

    subroutine set_lifted_objective_with_context(s, f, context, stat)
        class(SOLVER), intent(in) :: s
        procedure(context_lifted_subroutine) :: f
        class(crfdr_context), pointer, intent(in) :: context
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        if (lacks(s, context, stat)) return
        code = crfdr_set_lifted_objective(s%handle, c_funloc(on_lifted), user(s))
        if (code == CRFDR_OK) s%given%context_lifted => f
        call report_objective(s, code, stat, context=context)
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
        if (code == CRFDR_OK) s%given%preconditioner_context => null()
        call report(s, code, stat)
    end subroutine

    subroutine set_preconditioner_with_context(s, callback, context, stat)
        class(SOLVER), intent(in) :: s
        procedure(context_preconditioner_subroutine) :: callback
        class(crfdr_context), pointer, intent(in) :: context
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        if (lacks(s, context, stat)) return
        code = crfdr_set_preconditioner(s%handle, c_funloc(on_preconditioner), user(s))
        if (code == CRFDR_OK) s%given%context_preconditioner => callback
        if (code == CRFDR_OK) s%given%preconditioner_context => context
        call report(s, code, stat)
    end subroutine
