! crfdr for Fortran 2008. Compile this file, with the .inc files beside it, and `use crfdr`.
! SPDX-License-Identifier: MIT OR Apache-2.0

#include "crfdr_c.inc"
#include "crfdr_text.inc"
#include "crfdr_context.inc"
#include "crfdr_base.inc"

module crfdr_of_reals
#define SOLVER crfdr_solver
#define SCALAR real(c_double)
#define CONJUGATE
#define FIRST_STRUCTURE CRFDR_GENERAL
#include "crfdr_scalar.inc"
end module
#undef SOLVER
#undef SCALAR
#undef CONJUGATE
#undef FIRST_STRUCTURE

module crfdr_of_complexes
#define SOLVER crfdr_complex_solver
#define SCALAR complex(c_double_complex)
#define CONJUGATE conjg
#define FIRST_STRUCTURE CRFDR_COMPLEX
#include "crfdr_scalar.inc"
end module

module crfdr
    use crfdr_c, only: crfdr_progress, crfdr_stage, CRFDR_VERSION_MAJOR, CRFDR_VERSION_MINOR, CRFDR_VERSION_PATCH, &
        CRFDR_OK, CRFDR_ERROR_INVALID_ARGUMENT, CRFDR_ERROR_UNKNOWN_NAME, CRFDR_ERROR_INVALID_SETUP, &
        CRFDR_ERROR_CALLBACK, CRFDR_ERROR_BAD_GRADIENT, CRFDR_ERROR_OUTSIDE_DOMAIN, CRFDR_ERROR_UNBOUNDED, &
        CRFDR_ERROR_NUMERICAL, CRFDR_ERROR_OUT_OF_MEMORY, CRFDR_ERROR_BUSY, CRFDR_ERROR_PROCESS, CRFDR_ERROR_INTERNAL, &
        CRFDR_NOT_SOLVED, CRFDR_CONVERGED, CRFDR_TARGET_REACHED, CRFDR_PRECISION_LIMIT, CRFDR_ITERATION_LIMIT, &
        CRFDR_TIME_LIMIT, CRFDR_STOPPED, CRFDR_FAILED, CRFDR_GENERAL, CRFDR_PSD, CRFDR_COMPLEX, CRFDR_HERMITIAN_PSD
    use crfdr_base, only: crfdr_any_solver, crfdr_gradient, CRFDR_OUTSIDE
    use crfdr_contexts, only: crfdr_context
    use crfdr_text, only: crfdr_version => version, &
        crfdr_error_name => error_name, crfdr_status_name => status_name, crfdr_option_name => option_name, &
        crfdr_option_help => option_help, crfdr_info_name => info_name
    use crfdr_of_reals, only: crfdr_solver
    use crfdr_of_complexes, only: crfdr_complex_solver
    implicit none
end module
