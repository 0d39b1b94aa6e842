"""Adding suggestions to a sheet, as pending rows."""

from pathlib import Path

import numpy as np

from jaxmoea.campaigns.campaign import Campaign
from jaxmoea.campaigns.experiments import Experiments, read_file
from jaxmoea.campaigns.suggest import Suggestions
from jaxmoea.common import checks
from jaxmoea.files.appending import as_cells, replace_unchanged, with_rows
from jaxmoea.files.table_files import table_bytes
from jaxmoea.files.text import unpacked

_DIGITS = 4  # Of a prediction.


def append(campaign: Campaign, path: Path, data: bytes | None, new: Suggestions) -> str:
    """To the file whose bytes were `data`, or to a new one. Returns the lines that they took.

    Nothing is written unless it reads back as the old rows and these.
    """
    with checks.collected():  # The first reading has told them.
        before, file = read_file(campaign, path, data or b"")
        table = _columns(campaign, new, is_new=not file.places)
        if not file.places and file.sheet.title is None:
            extended = table_bytes(path, table)
        elif data and data == unpacked(data, path):
            extended = with_rows(data, file, table, campaign.outputs)
        else:
            raise ValueError(f"{path} is compressed; unpack it, to have rows added.")
        try:
            after = read_file(campaign, path, extended)[0]
        except ValueError as error:
            raise _unreadable(path, f" ({error})") from None
    if not _is_continuation(before, after, new):
        raise _unreadable(path, "")
    replace_unchanged(path, data, extended)
    first, last = after.numbers[len(before) :][[0, -1]]
    if last - first + 1 == len(new.x) > 1:
        return f"lines {first} to {last}"
    return after.named(np.arange(len(after)) >= len(before))


def _columns(campaign: Campaign, new: Suggestions, is_new: bool) -> dict[str, np.ndarray]:
    """A new sheet has the units in its header, and empty columns for the results."""
    table = {name: new.table[name] for name in campaign.variables}
    if is_new:
        table |= dict.fromkeys(campaign.outputs, np.full(len(new.x), np.nan))
        table = {campaign.wanted.heading(name): column for name, column in table.items()}
    for name in (name for pair in campaign.predicted.values() for name in pair):
        table[name] = np.array([float(f"{value:.{_DIGITS}g}") for value in new.table[name]])
    return {name: as_cells(column) for name, column in table.items()}


def _is_continuation(before: Experiments, after: Experiments, new: Suggestions) -> bool:
    x = np.vstack([before.x, before.campaign.problem.space.layout.canonical(new.x)])
    values = np.vstack([before.values, np.full((len(new.x), before.values.shape[1]), np.nan)])
    return (
        len(after) == len(x)
        and np.allclose(after.x, x, rtol=1e-6, atol=0)
        and np.array_equal(after.values, values, equal_nan=True)
        and after.is_pending[len(before) :].all().item()
    )


def _unreadable(path: Path, cause: str) -> ValueError:
    return ValueError(
        f"{path} would not read back rightly with rows added{cause}. Add them by hand, or save it "
        "as .xlsx with plain cells below the last row."
    )
