"""`jaxmoea pick`."""

import argparse
import sys

import numpy as np
from rich.console import Console

from jaxmoea.analysis.designs import Designs
from jaxmoea.analysis.limits import within
from jaxmoea.analysis.picking import choose
from jaxmoea.analysis.sources import NOTHING_FEASIBLE
from jaxmoea.cli.paths import candidates, require_free
from jaxmoea.common.table import Table, number, with_error
from jaxmoea.files import progress
from jaxmoea.files.table_files import columns_to_csv, write_table
from jaxmoea.files.tables import print_table

_MEANS = (
    "Means ± their standard errors. A constraint counts as met if its 95% upper confidence bound "
    "is at most 0."
)


def main(options: argparse.Namespace) -> int:
    require_free(options.out, options.overwrite, options.source)
    with progress.bar(f"Reading {options.source}"):
        front = candidates(options, None, with_others=False).front
        kept, limited = within(front, options.limit)
        place, rule = choose(kept, limited, options.weights, options.best)
        chosen = kept if options.all else kept[[place]]
        values = [chosen.rows, chosen.feasible, *chosen.table.values()]
        table = dict(zip(chosen.header([*chosen.table]), values, strict=True))
        if options.out:
            write_table(options.out, table)

    if options.csv or (options.all and not options.out):
        sys.stdout.write(columns_to_csv(table))
    elif not options.all:
        among = f"the {len(kept):,} design{'s' * (len(kept) > 1)}"
        among += f" with {' and '.join(options.limit)}" if options.limit else " of the front"
        title = f"{rule} among {among}: row {chosen.rows[0]}"
        notes = [_MEANS] * bool(front.statistics.samples)
        print_table(Table(title, ["", "value", ""], _described(chosen, front), notes), Console())
    if options.out and not options.csv:
        print(f"Wrote {len(chosen):,} design{'s' * (len(chosen) > 1)} to {options.out}.")
    if not front.feasible.all():
        print(f"jaxmoea: warning: {NOTHING_FEASIBLE}", file=sys.stderr)
        return 1
    return 0


def _described(design: Designs, front: Designs) -> list[list[str]]:
    errors, samples = front.statistics

    def note(name: str, value: np.generic) -> str:
        if name in front.objectives:
            aim = "maximised" if front.maximize[front.objectives.index(name)] else "minimised"
            least, most = (number(float(end(front.table[name]))) for end in (np.min, np.max))
            return f"{aim}; front: {least} to {most}"
        if name in front.constraints:
            is_active = front.active(name, np.flatnonzero(front.rows == design.rows[0]))[0]
            if design.bound(name)[0] <= 0:
                return f"constraint; {'active' if is_active else 'met'}"
            return f"constraint; {'not surely met' if value.item() <= 0 else 'broken'}"
        if name == samples:
            return "evaluations behind each mean"
        return "variable" if name in front.variables else ""

    def text(name: str, value: np.generic) -> str:
        if name in errors:
            return with_error(value, design.table[errors[name]][0])
        if name in front.variables and value != value:  # It is inactive.
            return ""
        return str(value).lower() if isinstance(value, np.bool_) else str(value)

    names = dict.fromkeys([*front.objectives, *front.variables, *front.constraints, *front.table])
    values = {name: design.table[name][0] for name in names if front.role(name) != "error"}
    return [[name, text(name, value), note(name, value)] for name, value in values.items()]
