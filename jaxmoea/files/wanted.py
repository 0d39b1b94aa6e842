"""The columns that a problem wants of a table, and the ways in which a header may spell them."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from jaxmoea.files.cells import folded, unmarked

_BESIDE_A_NAME = re.compile(r"(.+?)\s*(?:\(([^()]+)\)|\[([^][]+)\]| / (\S+)|(%))")
_NO_UNIT = re.compile(r"\b(pred|exp|est|target|plan|model|calc|theor|err|st?d\b)|^\d+$|±")


@dataclass(frozen=True)
class Wanted:
    """
    Attributes:
        variables, outputs: the names of the columns.
        labels: the options of each column that holds text.
        is_campaign: whether the table is kept by hand, so that names and numbers may have units.
        units: those that the problem states.
    """

    variables: Collection[str]
    outputs: Collection[str] = ()
    labels: Mapping[str, Collection[str]] = field(default_factory=dict)
    is_campaign: bool = False
    units: Mapping[str, str] = field(default_factory=dict)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def name(self, cell: str) -> str:
        """Our name for a cell of a header, in any letter case; or else the cell."""
        name = unmarked(cell)
        return name if name in self else self._by_key.get(_key(name), name)

    def names(self, header: Sequence[str]) -> list[str]:
        """A column such as "temp (°C)" is taken for temp, unless another has just that name."""
        plain = [*map(self.name, header)]
        taken, stems = {*plain}, [self._with_unit(cell)[0] for cell in header]
        pairs = zip(plain, stems, strict=True)
        return [name if stem in taken or not stem else stem for name, stem in pairs]

    def count(self, cells: Sequence[str]) -> int:
        """How many of our names a row has."""
        return len(self._names.intersection(self.names(cells)))

    def unit(self, source: str, cell: str) -> str:
        """Of one of our columns, as the problem or else its header says; or empty."""
        name, unit = self._with_unit(cell)
        stated = self.units.get(name or self.name(cell), "")
        if unit and stated and not is_same_unit(unit, stated):
            raise ValueError(
                f"{source} has the column {cell!r}, but the problem gives {name} in {stated}. "
                "Write the same unit in both."
            )
        return stated or unit

    def heading(self, name: str) -> str:
        """With its unit, if that reads back as the name."""
        heading = f"{name} ({self.units.get(name, '')})"
        return heading if self._with_unit(heading)[0] == name else name

    def is_label(self, cell: str) -> bool:
        return folded(unmarked(cell)) in self._labels

    def _with_unit(self, cell: str) -> tuple[str, str]:
        match = self.is_campaign and _BESIDE_A_NAME.fullmatch(cell)
        if match and self.name(cell) not in self and (name := self.name(match[1])) in self:
            unit = match[match.lastindex or 0].strip()
            if unit == self.units.get(name) or not _NO_UNIT.search(folded(unit)):
                return name, unit
        return "", ""

    @cached_property
    def _names(self) -> frozenset[str]:
        return frozenset([*self.variables, *self.outputs])

    @cached_property
    def _by_key(self) -> dict[str, str]:
        return {_key(name): name for name in (*self.variables, *self.outputs)}

    @cached_property
    def _labels(self) -> set[str]:
        return {folded(label) for own in self.labels.values() for label in own}


def is_same_unit(one: str, other: str) -> bool:
    """Letter case counts, as in mM and mm."""
    first, second = ("".join(unicodedata.normalize("NFKC", own).split()) for own in (one, other))
    return first == second


def _key(name: str) -> str:
    return " ".join(folded(name).replace("_", " ").split())
