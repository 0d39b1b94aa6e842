"""The files that commands read a front from, and write their output to."""

import argparse
from pathlib import Path

from jaxmoea.analysis.designs import DecisionSet
from jaxmoea.analysis.sources import candidates_in
from jaxmoea.cli.designs import campaign_named
from jaxmoea.files.cells import Column
from jaxmoea.files.front_tables import ReadOptions

PAGE = "explore.html"


def candidates(options: argparse.Namespace, log: Path | None, with_others: bool) -> DecisionSet:
    columns = columns_in(options.columns)
    reading = ReadOptions(columns, options.decimal, options.header, options.skip_invalid)
    roles = options.maximize, options.constraints
    problem = campaign_named(options.problem) if options.problem else None
    return candidates_in(options.source, log, reading, *roles, with_others, problem)


def columns_in(names: list[str] | None) -> list[Column] | None:
    return [int(name) if name.isdecimal() else name for name in names] if names else None


def require_free(out: Path | None, overwrite: bool, *sources: Path | None) -> None:
    """Find out before the work, not after it, that its output would replace something."""
    if not (out and out.exists()):
        return
    if out.is_dir():
        raise ValueError(f"{out} is a folder; give --out the name of a file.")
    if any(source and source.exists() and out.samefile(source) for source in sources):
        raise ValueError(f"{out} is also being read; choose another --out.")
    if not overwrite:
        raise ValueError(f"{out} exists; choose another --out, or pass --overwrite.")
