"""The kinds of variable. A `Problem` checks them, so that an error can name the variable."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

Shape = int | tuple[int, ...]
When = Mapping[str, Any] | None
"""Such as {"family": ["tree", "forest"]}: the variable exists only then."""


@dataclass(frozen=True, eq=False)
class Real:
    """A number from `lower` to `upper`; with `log`, each power of ten is searched alike.

    With a `step`, it is `lower`, or `lower + step`, and so on.
    """

    lower: Any
    upper: Any
    _: KW_ONLY
    log: bool = False
    step: float | None = None
    shape: Shape = ()
    when: When = None


@dataclass(frozen=True, eq=False)
class Integer:
    """A whole number from `lower` to `upper`, both included. `log` and `step` are as in `Real`."""

    lower: Any
    upper: Any
    _: KW_ONLY
    log: bool = False
    step: int = 1
    shape: Shape = ()
    when: When = None


@dataclass(frozen=True, eq=False)
class Binary:
    """A switch, which the function gets as a boolean."""

    _: KW_ONLY
    shape: Shape = ()
    when: When = None


@dataclass(frozen=True, eq=False)
class Choice:
    """One of `options`: a list of anything, or a dict from labels to anything.

    The function gets a number as it is. Anything else reaches a JAX function as its index, and a
    host function as the object. If the options are `ordered`, neighbours are taken to be alike.
    """

    options: Iterable[Any] | Mapping[str, Any]
    _: KW_ONLY
    ordered: bool = False
    shape: Shape = ()
    when: When = None


@dataclass(frozen=True, eq=False)
class Permutation:
    """The integers from 0 to `size` - 1, in some order."""

    size: int
    _: KW_ONLY
    when: When = None


@dataclass(frozen=True, eq=False)
class Simplex:
    """`size` shares, none negative, that sum to `total`."""

    size: int
    _: KW_ONLY
    total: float = 1
    when: When = None


Variable = Real | Integer | Binary | Choice | Permutation | Simplex
"""What `variables=` takes."""


@dataclass(frozen=True, eq=False)
class Floats:
    """One array of `lower` and `upper`, or of `x0`. The function gets floats, whole if `integer`.

    The other fields are numbers, or arrays in its shape. A search starts within `radius` of
    `centre`, if they are given.
    """

    lower: Any
    upper: Any
    _: KW_ONLY
    shape: tuple[int, ...]
    integer: Any = False
    centre: Any = None
    radius: Any = None
