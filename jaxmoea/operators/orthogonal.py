"""Orthogonal arrays, built as in Leung and Wang (2001). They are constants, so this is NumPy."""

import numpy as np
from jaxtyping import Int


def orthogonal_rows(levels: int, factors: int, at_least: int = 1) -> int:
    """Q^J for the smallest J >= 2 that gives `factors` columns and `at_least` rows."""
    rows = levels**2
    while (rows - 1) // (levels - 1) < factors or rows < at_least:
        rows *= levels
    return rows


def orthogonal_array(
    levels: int, factors: int, at_least: int = 1
) -> Int[np.ndarray, "rows factors"]:
    """The first `factors` columns of L(Q^J), with levels 0 to Q - 1.

    For prime Q, any two columns hold each pair of levels equally often.

    >>> orthogonal_array(2, 3).tolist()
    [[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]
    """
    rows = period = orthogonal_rows(levels, factors, at_least)
    columns: list[np.ndarray] = []
    while len(columns) < factors:
        period //= levels
        basic = np.arange(rows) // period % levels
        pairs = [(column, t) for column in columns for t in range(1, levels)]
        wanted = pairs[: factors - len(columns) - 1]
        columns += [basic, *((column * t + basic) % levels for column, t in wanted)]
    return np.stack(columns, axis=1)


def is_prime(number: int) -> bool:
    return number > 1 and all(number % divisor for divisor in range(2, int(number**0.5) + 1))
