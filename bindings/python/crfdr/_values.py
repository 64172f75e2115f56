"""The values of the caller's f as real numbers, although complex arithmetic leaves them an imaginary part."""

import cmath
import math

from ._arrays import numbers

# About 100 roundings in single precision. A value's type does not tell in which precision it was computed.
_ROUNDING = 1e-5
# f may cancel to 0 at the start, so its size is known only after so many values.
_VALUES_FOR_SIZE = 5


class RealValues:
    """Drops the imaginary parts of one f, as long as they are rounding beside its largest real part."""

    def __init__(self) -> None:
        self._largest = 0.0
        self.begin()

    def begin(self) -> None:
        """Before a call of the library. The size of f is kept, since a resumed solve may see only values near 0."""
        self._count = 0
        self._most_complex = 0j
        self._name = ""

    def real(self, name: str, given: object) -> float:
        value: complex
        if isinstance(given, float):
            value = given
        else:
            value = complex(numbers(name, given, (), None))
        if not cmath.isfinite(value):
            return math.nan if math.isfinite(value.real) else value.real
        self._count += 1
        self._largest = max(self._largest, abs(value.real))
        if abs(value.imag) > abs(self._most_complex.imag):
            self._most_complex = value
            self._name = name
        if self._count >= _VALUES_FOR_SIZE:
            self._judge(self._largest)
        return value.real

    def end(self) -> None:
        """After a call of the library. If that saw too few values to know the size of f, it is taken as at least 1."""
        self._judge(max(self._largest, 1))

    def _judge(self, size: float) -> None:
        value = self._most_complex
        if abs(value.imag) > _ROUNDING * size:
            raise TypeError(f"{self._name} is {value:.6g}, but must be real: its imaginary part is more than rounding")
