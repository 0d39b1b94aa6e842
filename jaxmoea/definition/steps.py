"""Variables in steps. They are counted in their last decimal place, so that 10.3 is 10.3."""

from decimal import Decimal
from typing import Any, NamedTuple, Self

import numpy as np

_MOST_DIGITS = 11
_ROUNDING = 3e-7  # Of float32, with some to spare.


class StepGrid(NamedTuple):
    """The values (first + place * step) * factor / divisor, for places from 0.

    For decimal numbers all four are whole, so that only the last operation rounds.
    """

    first: Any
    step: Any
    factor: Any = 1.0
    divisor: Any = 1.0

    @classmethod
    def of(cls, lower: Any, step: float, decimals: int | None) -> Self:
        if decimals is None:
            return cls(lower, step)
        factor, divisor = 10.0 ** max(-decimals, 0), 10.0 ** max(decimals, 0)
        first, step = (np.round(own * divisor / factor) for own in (lower, step))
        return cls(first, step, factor, divisor)

    def values(self, places: Any) -> Any:
        return (self.first + places * self.step) * self.factor / self.divisor

    def places(self, values: Any) -> Any:
        """Not yet rounded."""
        return (values * self.divisor / self.factor - self.first) / self.step


def as_typed(numbers: Any) -> np.ndarray:
    """In float64, with a float32 read as it prints."""
    return np.asarray(np.asarray(numbers).astype(str), float)


def decimals_of(numbers: np.ndarray) -> int | None:
    """The decimal places that all of them need: -2 for hundreds, and None for a third."""
    written = [Decimal(f"{own:.{_MOST_DIGITS + 3}g}").normalize() for own in np.unique(numbers)]
    digits = [own.as_tuple() for own in written if own]
    if any(len(own.digits) > _MOST_DIGITS for own in digits):
        return None
    return max(-int(own.exponent) for own in digits)


def without_rounding_errors(values: np.ndarray, decimals: int) -> np.ndarray:
    """In float64. A value that is off the steps by more than a rounding error stays."""
    values = values.astype(float)
    rounded = np.round(values, decimals)
    return np.where(np.abs(rounded - values) <= _ROUNDING * np.abs(values), rounded, values)
