! The callbacks that do not take entries of X: their setters, and what the library calls. These are procedures of crfdr_base.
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
        if (code == CRFDR_OK) s%own%progress_context => null()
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
        if (code == CRFDR_OK) s%own%handle = s%handle
        if (code == CRFDR_OK) s%own%log_context => null()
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
        if (code == CRFDR_OK) s%own%stage_context => null()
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
        if (code == CRFDR_OK) s%own%cone_context => null()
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
        if (code == CRFDR_OK) s%own%sum_context => null()
        call report(s, code, stat)
    end subroutine

    subroutine set_progress_with_context(s, callback, context, stat)
        class(crfdr_any_solver), intent(in) :: s
        procedure(context_progress_function) :: callback
        class(crfdr_context), pointer, intent(in) :: context
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        if (lacks(s, context, stat)) return
        code = crfdr_set_progress(s%handle, c_funloc(on_progress), user_of(s))
        if (code == CRFDR_OK) s%own%context_progress => callback
        if (code == CRFDR_OK) s%own%progress_context => context
        call report(s, code, stat)
    end subroutine

    subroutine set_log_with_context(s, callback, context, stat)
        class(crfdr_any_solver), intent(in) :: s
        procedure(context_log_subroutine) :: callback
        class(crfdr_context), pointer, intent(in) :: context
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        if (lacks(s, context, stat)) return
        code = crfdr_set_log(s%handle, c_funloc(on_log), user_of(s))
        if (code == CRFDR_OK) s%own%context_log => callback
        if (code == CRFDR_OK) s%own%handle = s%handle
        if (code == CRFDR_OK) s%own%log_context => context
        call report(s, code, stat)
    end subroutine

    subroutine set_stage_with_context(s, callback, context, stat)
        class(crfdr_any_solver), intent(in) :: s
        procedure(context_stage_subroutine) :: callback
        class(crfdr_context), pointer, intent(in) :: context
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        if (lacks(s, context, stat)) return
        code = crfdr_set_stage(s%handle, c_funloc(on_stage), user_of(s))
        if (code == CRFDR_OK) s%own%context_stage => callback
        if (code == CRFDR_OK) s%own%stage_context => context
        call report(s, code, stat)
    end subroutine

    subroutine set_cone_with_context(s, callback, context, kappa1, stat)
        class(crfdr_any_solver), intent(in) :: s
        procedure(context_cone_subroutine) :: callback
        class(crfdr_context), pointer, intent(in) :: context
        real(c_double), intent(in), optional :: kappa1
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        real(c_double) :: kappa
        if (lacks(s, context, stat)) return
        kappa = 1
        if (present(kappa1)) kappa = kappa1
        code = crfdr_set_cone(s%handle, c_funloc(on_cone), kappa, user_of(s))
        if (code == CRFDR_OK) s%own%context_cone => callback
        if (code == CRFDR_OK) s%own%cone_context => context
        call report(s, code, stat)
    end subroutine

    subroutine set_sum_with_context(s, callback, context, stat)
        class(crfdr_any_solver), intent(in) :: s
        procedure(context_sum_subroutine) :: callback
        class(crfdr_context), pointer, intent(in) :: context
        integer, intent(out), optional :: stat
        integer(c_int32_t) :: code
        if (lacks(s, context, stat)) return
        code = crfdr_set_sum(s%handle, c_funloc(on_sum), user_of(s))
        if (code == CRFDR_OK) s%own%context_sum => callback
        if (code == CRFDR_OK) s%own%sum_context => context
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
    recursive integer(c_int32_t) function on_progress(lent, user) bind(c, name='') result(code)
        type(c_ptr), value :: lent, user
        type(crfdr_progress), pointer :: progress
        type(observers), pointer :: own
        logical :: stops
        call c_f_pointer(user, own)
        call c_f_pointer(lent, progress)
        own%lent_progress = lent
        if (associated(own%progress_context)) then
            stops = own%context_progress(progress, own%progress_context)
        else
            stops = own%progress(progress)
        end if
        own%lent_progress = c_null_ptr
        code = outcome(own, own%progress_context)
        if (stops) code = 1
    end function

    recursive subroutine on_log(letters, user) bind(c, name='')
        type(c_ptr), value :: letters, user
        type(observers), pointer :: own
        character(:), allocatable :: line
        call c_f_pointer(user, own)
        call copy_text(letters, line)
        if (associated(own%log_context)) then
            call own%context_log(line, own%log_context)
        else
            call own%log(line)
        end if
        if (outcome(own, own%log_context) /= 0) call crfdr_cancel(own%handle)
    end subroutine

    recursive integer(c_int32_t) function on_stage(stage, next_bound, user) bind(c, name='') result(code)
        type(crfdr_stage), intent(in) :: stage
        integer(c_int64_t), intent(inout) :: next_bound
        type(c_ptr), value :: user
        type(observers), pointer :: own
        integer :: bound
        call c_f_pointer(user, own)
        bound = int(next_bound)
        if (associated(own%stage_context)) then
            call own%context_stage(stage, bound, own%stage_context)
        else
            call own%stage(stage, bound)
        end if
        next_bound = bound
        code = outcome(own, own%stage_context)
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
        if (associated(own%cone_context)) then
            call own%context_cone(crfdr_gradient(gradient, own%m, own%n), columns, l, r, own%cone_context)
        else
            call own%cone(crfdr_gradient(gradient, own%m, own%n), columns, l, r)
        end if
        code = outcome(own, own%cone_context)
        k = 0
        if (code == 0) k = columns
    end function

    recursive integer(c_int32_t) function on_sum(buffer, count, user) bind(c, name='') result(code)
        integer(c_int64_t), value :: count
        real(c_double), intent(inout) :: buffer(count)
        type(c_ptr), value :: user
        type(observers), pointer :: own
        integer :: stat
        logical :: had_failed
        call c_f_pointer(user, own)
        had_failed = allocated(own%failure)
        if (associated(own%sum_context)) then
            call own%context_sum(buffer, stat, own%sum_context)
        else
            call own%sum(buffer, stat)
        end if
        code = outcome(own, own%sum_context)
        ! The other processes learn of an earlier failure through this sum, so it has to count.
        if (had_failed) code = 0
        if (code == 0 .and. stat /= 0) code = 1
    end function
