! The strings of the library, and its positions counted from 1.
!
! gfortran keeps the length of a result of deferred length in a static variable of the caller, on which threads race.
! So no procedure of these modules calls a function with such a result.
module crfdr_text
    use, intrinsic :: iso_c_binding
    use crfdr_c
    implicit none

contains
    ! Empty for NULL.
    subroutine copy_text(pointer, text)
        type(c_ptr), intent(in) :: pointer
        character(:), allocatable, intent(out) :: text
        character(kind=c_char), pointer :: letters(:)
        text = ''
        do while (c_associated(pointer))
            call c_f_pointer(pointer, letters, [len(text) + 1])
            if (letters(len(text) + 1) == c_null_char) exit
            text = text // letters(len(text) + 1)
        end do
    end subroutine

    character(20) function decimal(number)
        integer(c_int64_t), intent(in) :: number
        write (decimal, '(i0)') number
    end function

    function version()
        character(:), allocatable :: version
        call copy_text(crfdr_version(), version)
    end function

    function error_name(code)
        integer, intent(in) :: code
        character(:), allocatable :: error_name
        call copy_text(crfdr_error_name(int(code, c_int32_t)), error_name)
    end function

    function status_name(code)
        integer, intent(in) :: code
        character(:), allocatable :: status_name
        call copy_text(crfdr_status_name(int(code, c_int32_t)), status_name)
    end function

    ! These three count from 1, and are empty past the last.
    function option_name(number)
        integer, intent(in) :: number
        character(:), allocatable :: option_name
        call copy_text(crfdr_option_name(int(number, c_int64_t) - 1), option_name)
    end function

    function option_help(number)
        integer, intent(in) :: number
        character(:), allocatable :: option_help
        call copy_text(crfdr_option_help(int(number, c_int64_t) - 1), option_help)
    end function

    function info_name(number)
        integer, intent(in) :: number
        character(:), allocatable :: info_name
        call copy_text(crfdr_info_name(int(number, c_int64_t) - 1), info_name)
    end function

    ! Rewrites the position in brackets that comes before the ending.
    subroutine count_from_one(words, ending)
        character(:), allocatable, intent(inout) :: words
        character(*), intent(in) :: ending
        integer :: first, last, failure
        integer(c_int64_t) :: position
        first = index(words, '[')
        last = index(words, ending)
        failure = 1
        if (first > 0 .and. last > first) read (words(first + 1:last - 1), *, iostat=failure) position
        if (failure == 0) words = words(:first - 1) // '(' // trim(decimal(position + 1)) // ')' // words(last + 1:)
    end subroutine

    ! Rewrites the number in "entry 3".
    subroutine count_entry_from_one(words)
        character(:), allocatable, intent(inout) :: words
        integer :: first, last
        integer(c_int64_t) :: position
        first = index(words, ' entry ') + len(' entry ')
        if (first == len(' entry ')) return
        last = first + verify(words(first:) // ' ', '0123456789') - 2
        if (last < first) return
        read (words(first:last), *) position
        words = words(:first - 1) // trim(decimal(position + 1)) // words(last + 1:)
    end subroutine
end module
