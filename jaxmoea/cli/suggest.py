"""`jaxmoea suggest`."""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console

from jaxmoea.campaigns.campaign import Campaign
from jaxmoea.campaigns.experiments import Experiments, read_file
from jaxmoea.campaigns.extending import append
from jaxmoea.campaigns.suggest import Suggestions, suggestions_for
from jaxmoea.cli.designs import campaign_named
from jaxmoea.common.table import Table, with_error
from jaxmoea.files.appending import as_cells, bytes_of
from jaxmoea.files.tables import print_table


def main(options: argparse.Namespace) -> int:
    campaign, path = campaign_named(options.problem), Path(options.sheet)
    data = bytes_of(path)
    experiments, file = read_file(campaign, path, data or b"")
    source = f"{path}{f', sheet {file.sheet.title!r},' if file.sheet.title else ''}"
    print(
        f"{path} does not exist yet." if data is None else _account(source, experiments), end="\n\n"
    )
    found = suggestions_for(experiments, options.count, options.seed)
    if not len(found.x):
        return 0
    print_table(_table(campaign, found, experiments.is_failed.any().item()), Console())
    if not options.append:
        print(f"Pass --append to add them to {path}.")
        return 0
    sys.stdout.flush()  # They are shown, whatever becomes of the file.
    try:
        lines = append(campaign, path, data, found)
    except (OSError, ValueError) as error:
        error.add_note("The sheet is as it was, without the designs above.")
        raise
    print(f"Added to {path} as {lines}. Fill in the results there, or write `failed`.")
    return 0


def _account(source: str, rows: Experiments) -> str:
    """How the sheet was read."""
    if not len(rows):
        return f"{source} has no experiments yet."
    campaign, is_outside = rows.campaign, rows.is_outside
    is_off = ~campaign.problem.space.allows(rows.x) & ~is_outside

    def variables(is_chosen: np.ndarray) -> str:
        return ", ".join(np.array(campaign.variables)[is_chosen.any(axis=0)])

    groups: dict[str, Any] = {"pending": rows.is_pending, "failed": rows.is_failed}
    for name, column in zip(campaign.outputs, rows.values.T, strict=True):
        groups[f"measured without {name}"] = rows.is_measured & np.isnan(column)
    groups[f"outside the bounds or options of {variables(is_outside)}"] = is_outside.any(axis=1)
    box = campaign.problem.space.exact_box
    is_share = box.flags(*box.kinds.simplices)
    for text, own in (
        ("between the steps", is_off & ~is_share),
        ("off the total", is_off & is_share),
    ):
        groups[f"{text} of {variables(own)}"] = own.any(axis=1)
    lines = [f"{source} has {len(rows):,} experiment{'s' * (len(rows) > 1)}:"]
    lines.append(f"  {rows.is_measured.sum():,} measured")
    lines += [
        f"  {own.sum():,} {text} ({rows.named(own)})" for text, own in groups.items() if own.any()
    ]
    return "\n".join(lines)


def _table(campaign: Campaign, found: Suggestions, has_failures: bool) -> Table:
    def text(cell: object) -> str:
        return ("no", "yes")[cell] if isinstance(cell, bool) else str(cell)

    heading = campaign.wanted.heading
    columns = {heading(n): [*map(text, as_cells(found.table[n]))] for n in campaign.variables}
    notes = ["There are too few results for a model, so these designs explore."]
    for output, (name, sd) in campaign.predicted.items():
        if not np.isnan(found.table[name]).all():
            columns[heading(output)] = [*map(with_error, found.table[name], found.table[sd])]
            notes = ["The outputs are predictions ± one standard deviation."]
    extra = {"chance of success": [f"{own:.0%}" for own in found.success]} if has_failures else {}
    cells = zip(*columns.values(), *extra.values(), strict=True)
    rows = [[str(i), *row] for i, row in enumerate(cells, 1)]
    return Table("Try next", ["", *columns, *extra], rows, notes)
