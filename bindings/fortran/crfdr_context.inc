! The data that a caller gives to its callbacks, and how those fail.
module crfdr_contexts
    use, intrinsic :: iso_c_binding, only: c_double
    implicit none
    private
    public :: crfdr_context, collect_failure

    ! A caller extends this with its own data.
    type crfdr_context
        ! For the callbacks of an objective: t, and the place for its gradient. Both are empty without parameters.
        real(c_double), allocatable :: parameters(:), parameter_gradient(:)
        character(:), allocatable, private :: failure
    contains
        procedure, non_overridable :: fail
    end type

contains
    ! Ends the solve with an error, once the callback has returned.
    subroutine fail(context, why)
        class(crfdr_context), intent(inout) :: context
        character(*), intent(in) :: why
        if (.not. allocated(context%failure)) context%failure = trim(why)
    end subroutine

    ! Moves a failure out of the context. The first is the cause of any later one.
    subroutine collect_failure(context, first)
        class(crfdr_context), intent(inout) :: context
        character(:), allocatable, intent(inout) :: first
        if (.not. allocated(context%failure)) return
        if (.not. allocated(first)) first = context%failure
        deallocate (context%failure)
    end subroutine
end module
