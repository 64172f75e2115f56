! Half the squared distance to a, in each form, and the other callbacks. The nearest matrix of rank 2 lacks the 1.
module problems
    use, intrinsic :: iso_fortran_env, only: dp => real64
    use crfdr
    implicit none
    real(dp), parameter :: a(4, 3) = reshape([0, 3, 0, 0, 0, 0, 0, 2, 1, 0, 0, 0], [4, 3])
    real(dp), parameter :: nearest(4, 3) = merge(a, 0.0_dp, a > 1.5)
    complex(dp), parameter :: h(2, 2) = reshape([(1, 0), (0, -2), (0, 2), (1, 0)], [2, 2])
    integer :: calls = 0, refusals = 0
    character(:), allocatable :: last_line
contains
    subroutine check(holds, what)
        logical, intent(in) :: holds
        character(*), intent(in) :: what
        if (.not. holds) print '(2a)', 'FAILED: ', what
        if (.not. holds) error stop 1
    end subroutine

    function point(s)
        type(crfdr_solver), intent(in) :: s
        real(dp), allocatable :: point(:, :), u(:, :), sigma(:), v(:, :)
        call s%get_factors(u, sigma, v)
        point = matmul(u * spread(sigma, 1, s%m), transpose(v))
    end function

    real(dp) function dense(x)
        real(dp), intent(in) :: x(:, :)
        dense = sum((x - a)**2) / 2
    end function

    subroutine dense_gradient(x, g)
        real(dp), intent(in) :: x(:, :)
        real(dp), intent(out) :: g(:, :)
        g = x - a
    end subroutine

    ! Its constant makes the first step far too long.
    real(dp) function fenced(x)
        real(dp), intent(in) :: x(:, :)
        fenced = 1000 + dense(x)
        if (maxval(x) > 3.5) refusals = refusals + 1
        if (maxval(x) > 3.5) fenced = CRFDR_OUTSIDE
    end function

    real(dp) function sampled(x)
        real(dp), intent(in) :: x(:)
        sampled = dense(reshape(x, shape(a)))
    end function

    subroutine sampled_gradient(x, g)
        real(dp), intent(in) :: x(:)
        real(dp), intent(out) :: g(:)
        g = x - pack(a, .true.)
    end subroutine

    real(dp) function factored(left, right)
        real(dp), intent(in) :: left(:, :), right(:, :)
        factored = dense(matmul(left, transpose(right)))
    end function

    subroutine times(left, right, transposed, block, product)
        real(dp), intent(in) :: left(:, :), right(:, :), block(:, :)
        logical, intent(in) :: transposed
        real(dp), intent(out) :: product(:, :)
        real(dp) :: g(4, 3)
        g = matmul(left, transpose(right)) - a
        if (transposed) product = matmul(transpose(g), block)
        if (.not. transposed) product = matmul(g, block)
    end subroutine

    subroutine lifted(left, right, f, left_gradient, right_gradient)
        real(dp), intent(in) :: left(:, :), right(:, :)
        real(dp), intent(out) :: f
        real(dp), intent(out), optional :: left_gradient(:, :), right_gradient(:, :)
        f = factored(left, right)
        if (present(left_gradient)) call times(left, right, .false., right, left_gradient)
        if (present(right_gradient)) call times(left, right, .true., left, right_gradient)
    end subroutine

    subroutine identity(basis, transposed, block, z)
        real(dp), intent(in) :: basis(:, :), block(:, :)
        logical, intent(in) :: transposed
        real(dp), intent(out) :: z(:, :)
        call check(size(basis, 1) == merge(4, 3, transposed) .and. size(z, 1) == merge(3, 4, transposed), 'its shapes')
        calls = calls + 1
        z = block
    end subroutine

    real(dp) function hermitian(x)
        complex(dp), intent(in) :: x(:, :)
        hermitian = sum(abs(x - h)**2) / 2
    end function

    subroutine hermitian_gradient(x, g)
        complex(dp), intent(in) :: x(:, :)
        complex(dp), intent(out) :: g(:, :)
        g = x - h
    end subroutine

    logical function at_first(progress)
        type(crfdr_progress), intent(in) :: progress
        at_first = progress%iteration == 1 .and. progress%rank_bound == 2
    end function

    subroutine keep(line)
        character(*), intent(in) :: line
        last_line = line
    end subroutine

    subroutine one_more(stage, next_bound)
        type(crfdr_stage), intent(in) :: stage
        integer, intent(inout) :: next_bound
        calls = calls + 1
        next_bound = min(int(stage%rank_bound) + 1, 2)
    end subroutine

    ! The cone of matrices with one column that is not zero.
    subroutine best_column(gradient, k, left, right)
        type(crfdr_gradient), intent(in) :: gradient
        integer, intent(out) :: k
        real(dp), intent(inout) :: left(:, :), right(:, :)
        real(dp) :: g(4, 3)
        integer :: best
        g = gradient%times(reshape([real(dp) :: 1, 0, 0, 0, 1, 0, 0, 0, 1], [3, 3]), transposed=.false.)
        best = maxloc(norm2(g, 1), 1)
        calls = calls + 1
        k = 1
        left(:, 1) = -g(:, best)
        right(best, 1) = 1
    end subroutine

    subroutine alone(buffer, stat)
        real(dp), intent(inout) :: buffer(:)
        integer, intent(out) :: stat
        calls = calls + size(buffer)
        stat = 0
    end subroutine
end module
