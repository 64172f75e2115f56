! Solvers in OpenMP threads keep their data and their messages apart.
module scaled_problem
    use problems, only: dp, a, nearest, check, point
    use crfdr
    implicit none

    type, extends(crfdr_context) :: scaled
        real(dp) :: table(4, 3)
    end type

contains
    subroutine gradient(x, g, context)
        real(dp), intent(in) :: x(:, :)
        real(dp), intent(out) :: g(:, :)
        class(crfdr_context), intent(inout) :: context
        select type (context)
        type is (scaled)
            g = x - context%table
        end select
    end subroutine

    real(dp) function f(x, context)
        real(dp), intent(in) :: x(:, :)
        class(crfdr_context), intent(inout) :: context
        real(dp) :: g(4, 3)
        call gradient(x, g, context)
        f = sum(g**2) / 2
    end function

    subroutine work(job)
        integer, intent(in) :: job
        type(crfdr_solver) :: s
        type(scaled), target :: own
        character(:), allocatable :: message
        integer :: stat, round
        own%table = job * a
        call s%new(4, 3, 2)
        call s%set_dense_objective_with_context(f, gradient, own)
        call s%solve()
        call check(maxval(abs(point(s) / job - nearest)) < 1e-5, 'the answer of one thread')
        ! Each job has messages of another length.
        do round = 1, 100
            call s%set(repeat('q', 1 + mod(job, 20)), 1, stat)
            call s%get_message(message)
            call check(count(transfer(message, 'q', len(message)) == 'q') == 1 + mod(job, 20), message)
        end do
        call s%free()
    end subroutine
end module

program test
    use scaled_problem
    implicit none
    integer :: job
    !$omp parallel do num_threads(4) schedule(static, 1)
    do job = 1, 200
        call work(job)
    end do
end program
