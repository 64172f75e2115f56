! The C interface as it is: crfdr.h describes each name. Every array and handle is a c_ptr.
module crfdr_c
    use, intrinsic :: iso_c_binding
    implicit none

    ! These have the default kind, as the arguments of the module crfdr do.
    integer, parameter :: CRFDR_VERSION_MAJOR = 0
    integer, parameter :: CRFDR_VERSION_MINOR = 3
    integer, parameter :: CRFDR_VERSION_PATCH = 0
    integer, parameter :: CRFDR_OK = 0
    integer, parameter :: CRFDR_ERROR_INVALID_ARGUMENT = 1
    integer, parameter :: CRFDR_ERROR_UNKNOWN_NAME = 2
    integer, parameter :: CRFDR_ERROR_INVALID_SETUP = 3
    integer, parameter :: CRFDR_ERROR_CALLBACK = 4
    integer, parameter :: CRFDR_ERROR_BAD_GRADIENT = 5
    integer, parameter :: CRFDR_ERROR_OUTSIDE_DOMAIN = 6
    integer, parameter :: CRFDR_ERROR_UNBOUNDED = 7
    integer, parameter :: CRFDR_ERROR_NUMERICAL = 8
    integer, parameter :: CRFDR_ERROR_OUT_OF_MEMORY = 9
    integer, parameter :: CRFDR_ERROR_BUSY = 10
    integer, parameter :: CRFDR_ERROR_PROCESS = 11
    integer, parameter :: CRFDR_ERROR_INTERNAL = 12
    integer, parameter :: CRFDR_NOT_SOLVED = 0
    integer, parameter :: CRFDR_CONVERGED = 1
    integer, parameter :: CRFDR_TARGET_REACHED = 2
    integer, parameter :: CRFDR_PRECISION_LIMIT = 3
    integer, parameter :: CRFDR_ITERATION_LIMIT = 4
    integer, parameter :: CRFDR_TIME_LIMIT = 5
    integer, parameter :: CRFDR_STOPPED = 6
    integer, parameter :: CRFDR_FAILED = 7
    integer, parameter :: CRFDR_GENERAL = 0
    integer, parameter :: CRFDR_PSD = 1
    integer, parameter :: CRFDR_COMPLEX = 2
    integer, parameter :: CRFDR_HERMITIAN_PSD = 3

    type, bind(c) :: crfdr_progress
        integer(c_int64_t) :: iteration, rank
        real(c_double) :: value, stationarity, step, seconds
        integer(c_int64_t) :: rank_bound
    end type

    type, bind(c) :: crfdr_stage
        integer(c_int64_t) :: index, rank_bound, rank
        real(c_double) :: value, stationarity, tolerance
        type(c_ptr) :: u, sigma, v
    end type

    interface
        integer(c_int32_t) function crfdr_gradient_product(gradient, transpose, p, block, product) bind(c)
            import
            type(c_ptr), value :: gradient, block, product
            integer(c_int32_t), value :: transpose
            integer(c_int64_t), value :: p
        end function
        integer(c_int32_t) function crfdr_progress_point(p, capacity, rank, u, sigma, v, parameters) bind(c)
            import
            type(c_ptr), value :: p, rank, u, sigma, v, parameters
            integer(c_int64_t), value :: capacity
        end function
        type(c_ptr) function crfdr_version() bind(c)
            import
        end function
        type(c_ptr) function crfdr_error_name(e) bind(c)
            import
            integer(c_int32_t), value :: e
        end function
        type(c_ptr) function crfdr_status_name(st) bind(c)
            import
            integer(c_int32_t), value :: st
        end function
        type(c_ptr) function crfdr_option_name(index) bind(c)
            import
            integer(c_int64_t), value :: index
        end function
        type(c_ptr) function crfdr_option_help(index) bind(c)
            import
            integer(c_int64_t), value :: index
        end function
        type(c_ptr) function crfdr_info_name(index) bind(c)
            import
            integer(c_int64_t), value :: index
        end function
        integer(c_int32_t) function crfdr_new(m, n, max_rank, out) bind(c)
            import
            integer(c_int64_t), value :: m, n, max_rank
            type(c_ptr), intent(out) :: out
        end function
        integer(c_int32_t) function crfdr_new_structured(m, n, max_rank, structure, out) bind(c)
            import
            integer(c_int64_t), value :: m, n, max_rank
            integer(c_int32_t), value :: structure
            type(c_ptr), intent(out) :: out
        end function
        subroutine crfdr_free(s) bind(c)
            import
            type(c_ptr), value :: s
        end subroutine
        type(c_ptr) function crfdr_message(s) bind(c)
            import
            type(c_ptr), value :: s
        end function
        integer(c_int32_t) function crfdr_solve(s) bind(c)
            import
            type(c_ptr), value :: s
        end function
        subroutine crfdr_cancel(s) bind(c)
            import
            type(c_ptr), value :: s
        end subroutine
        integer(c_int32_t) function crfdr_get_offsets(s, row_offsets, column_offsets, column_scales) bind(c)
            import
            type(c_ptr), value :: s, row_offsets, column_offsets, column_scales
        end function
        integer(c_int32_t) function crfdr_set_offsets(s, row_offsets, column_offsets, column_scales) bind(c)
            import
            type(c_ptr), value :: s, row_offsets, column_offsets, column_scales
        end function
        integer(c_int32_t) function crfdr_get_counts(s, row_counts, column_counts) bind(c)
            import
            type(c_ptr), value :: s, row_counts, column_counts
        end function
        integer(c_int32_t) function crfdr_set_counts(s, row_counts, column_counts) bind(c)
            import
            type(c_ptr), value :: s, row_counts, column_counts
        end function
        integer(c_int32_t) function crfdr_fold_in(s, new_rows, count, rows, cols, index_base, values, weights, out) &
                bind(c)
            import
            type(c_ptr), value :: s, rows, cols, values, weights
            integer(c_int64_t), value :: new_rows, count
            integer(c_int32_t), value :: index_base
            type(c_ptr), intent(out) :: out
        end function
        integer(c_int32_t) function crfdr_get_status(s) bind(c)
            import
            type(c_ptr), value :: s
        end function
        integer(c_int64_t) function crfdr_get_rank(s) bind(c)
            import
            type(c_ptr), value :: s
        end function
        integer(c_int32_t) function crfdr_get_info(s, name, out) bind(c)
            import
            type(c_ptr), value :: s
            character(kind=c_char), intent(in) :: name(*)
            real(c_double), intent(inout) :: out
        end function
        integer(c_int32_t) function crfdr_get_factors(s, capacity, u, sigma, v) bind(c)
            import
            type(c_ptr), value :: s, u, sigma, v
            integer(c_int64_t), value :: capacity
        end function
        integer(c_int32_t) function crfdr_get_entries(s, count, rows, cols, index_base, out) bind(c)
            import
            type(c_ptr), value :: s, rows, cols, out
            integer(c_int64_t), value :: count
            integer(c_int32_t), value :: index_base
        end function
        integer(c_int32_t) function crfdr_check_gradient(s, relative_error) bind(c)
            import
            type(c_ptr), value :: s
            real(c_double), intent(inout) :: relative_error
        end function
        integer(c_int32_t) function crfdr_measure_stationarity(s, rank_bound, out) bind(c)
            import
            type(c_ptr), value :: s
            integer(c_int64_t), value :: rank_bound
            real(c_double), intent(inout) :: out
        end function
        integer(c_int32_t) function crfdr_set_dense_objective(s, f, grad, user) bind(c)
            import
            type(c_ptr), value :: s, user
            type(c_funptr), value :: f, grad
        end function
        integer(c_int32_t) function crfdr_set_sampled_objective(s, count, rows, cols, index_base, f, grad, user) &
                bind(c)
            import
            type(c_ptr), value :: s, rows, cols, user
            integer(c_int64_t), value :: count
            integer(c_int32_t), value :: index_base
            type(c_funptr), value :: f, grad
        end function
        integer(c_int32_t) function crfdr_set_factored_objective(s, f, grad, user) bind(c)
            import
            type(c_ptr), value :: s, user
            type(c_funptr), value :: f, grad
        end function
        integer(c_int32_t) function crfdr_set_lifted_objective(s, f, user) bind(c)
            import
            type(c_ptr), value :: s, user
            type(c_funptr), value :: f
        end function
        integer(c_int32_t) function crfdr_set_sampled_data(s, count, rows, cols, index_base, values, weights) bind(c)
            import
            type(c_ptr), value :: s, rows, cols, values, weights
            integer(c_int64_t), value :: count
            integer(c_int32_t), value :: index_base
        end function
        integer(c_int32_t) function crfdr_set_dense_data(s, values, weights) bind(c)
            import
            type(c_ptr), value :: s, values, weights
        end function
        integer(c_int32_t) function crfdr_set_linear_objective(s, count, rows, cols, index_base, values) bind(c)
            import
            type(c_ptr), value :: s, rows, cols, values
            integer(c_int64_t), value :: count
            integer(c_int32_t), value :: index_base
        end function
        integer(c_int32_t) function crfdr_set_constraints(s, constraints, count, which, rows, cols, index_base, &
                                                          coefficients, lower, upper) bind(c)
            import
            type(c_ptr), value :: s, which, rows, cols, coefficients, lower, upper
            integer(c_int64_t), value :: constraints, count
            integer(c_int32_t), value :: index_base
        end function
        integer(c_int32_t) function crfdr_get_multipliers(s, multipliers) bind(c)
            import
            type(c_ptr), value :: s, multipliers
        end function
        integer(c_int32_t) function crfdr_set_parameters(s, count, start, lower, upper, load, gradient, user) bind(c)
            import
            type(c_ptr), value :: s, start, lower, upper, user
            integer(c_int64_t), value :: count
            type(c_funptr), value :: load, gradient
        end function
        integer(c_int32_t) function crfdr_get_parameters(s, parameters) bind(c)
            import
            type(c_ptr), value :: s, parameters
        end function
        integer(c_int32_t) function crfdr_set_number(s, option, value) bind(c)
            import
            type(c_ptr), value :: s
            character(kind=c_char), intent(in) :: option(*)
            real(c_double), value :: value
        end function
        integer(c_int32_t) function crfdr_set_choice(s, option, value) bind(c)
            import
            type(c_ptr), value :: s
            character(kind=c_char), intent(in) :: option(*), value(*)
        end function
        integer(c_int32_t) function crfdr_set_start(s, k, left, right) bind(c)
            import
            type(c_ptr), value :: s, left, right
            integer(c_int64_t), value :: k
        end function
        integer(c_int32_t) function crfdr_set_progress(s, callback, user) bind(c)
            import
            type(c_ptr), value :: s, user
            type(c_funptr), value :: callback
        end function
        integer(c_int32_t) function crfdr_set_log(s, callback, user) bind(c)
            import
            type(c_ptr), value :: s, user
            type(c_funptr), value :: callback
        end function
        integer(c_int32_t) function crfdr_set_stage(s, callback, user) bind(c)
            import
            type(c_ptr), value :: s, user
            type(c_funptr), value :: callback
        end function
        integer(c_int32_t) function crfdr_set_cone(s, callback, kappa1, user) bind(c)
            import
            type(c_ptr), value :: s, user
            type(c_funptr), value :: callback
            real(c_double), value :: kappa1
        end function
        integer(c_int32_t) function crfdr_set_sum(s, callback, user) bind(c)
            import
            type(c_ptr), value :: s, user
            type(c_funptr), value :: callback
        end function
        integer(c_int32_t) function crfdr_set_preconditioner(s, callback, user) bind(c)
            import
            type(c_ptr), value :: s, user
            type(c_funptr), value :: callback
        end function
    end interface
end module
