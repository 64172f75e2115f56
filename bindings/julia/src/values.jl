# The values of the caller's f as real numbers, although complex arithmetic leaves them an imaginary part.

# About 100 roundings in single precision. A value's type does not tell in which precision it was computed.
const ROUNDING = 1e-5
# f may cancel to 0 at the start, so its size is known only after so many values.
const VALUES_FOR_SIZE = 5

"What one call of the library has seen of f."
mutable struct SeenValues
    count::Int
    largest::Float64
    most_complex::ComplexF64
end

SeenValues() = SeenValues(0, 0, 0)

function ensure_real(seen::SeenValues, size::Float64)::Nothing
    abs(imag(seen.most_complex)) <= ROUNDING * size && return
    throw(ArgumentError("the value of f is $(seen.most_complex), but must be real: its imaginary part is more than rounding"))
end

"Drops the imaginary part, as long as all so far are rounding beside the largest real part."
function real_value!(seen::SeenValues, given)::Float64
    value = convert(ComplexF64, given)
    isfinite(value) || return isfinite(real(value)) ? NaN : real(value)
    seen.count += 1
    seen.largest = max(seen.largest, abs(real(value)))
    abs(imag(value)) > abs(imag(seen.most_complex)) && (seen.most_complex = value)
    seen.count >= VALUES_FOR_SIZE && ensure_real(seen, seen.largest)
    real(value)
end

"After a call of the library. If that saw too few values to know the size of f, it is taken as at least 1."
ensure_real_at_end(seen::SeenValues)::Nothing = ensure_real(seen, max(seen.largest, 1.0))
