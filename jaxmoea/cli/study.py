"""`jaxmoea study`."""

import argparse
from pathlib import Path

from rich.console import Console

from jaxmoea.files import progress
from jaxmoea.files.tables import print_table
from jaxmoea.studies.plan import ImportedCell
from jaxmoea.studies.runner import run_share, run_study
from jaxmoea.studies.study_file import read_plan
from jaxmoea.studies.tables import comparison_tables


def main(options: argparse.Namespace) -> int:
    if options.check:
        with progress.bar(f"Checking {options.file}"):
            plan = read_plan(options.file, options.quick)
        seeds = len(plan.outline.seeds)
        evaluations = seeds * sum(job.evaluations for job in plan.jobs.values())
        cells = f"{len(plan.jobs)} cell{'s' * (len(plan.jobs) != 1)}"
        runs = sum(
            len(cell.result) for cell in plan.cells.values() if isinstance(cell, ImportedCell)
        )
        others = f", and {runs} run{'s' * (runs > 1)} of other tools" * bool(runs)
        print(f"{options.file}: {cells} of {seeds} seeds, {evaluations:,} evaluations{others}.")
        return 0
    out = options.out or Path("results", options.file.stem + "-quick" * options.quick)
    if options.share:
        own = run_share(
            options.file, out, *options.share, quick=options.quick, overwrite=options.overwrite
        )
        failed = sum(bool(cell.error) for cell in own)
        print(
            f"{len(own) - failed} of this share's {len(own)} cells are in {out / 'cells'}. Once "
            "that holds every share's, the same command without --share writes the report."
        )
        return 1 if failed else 0
    with progress.bar(f"Running and scoring {options.file}"):
        study = run_study(
            options.file, out, quick=options.quick, overwrite=options.overwrite, progress=True
        )
    console = Console()
    for table in comparison_tables(study.findings):
        print_table(table, console)
    print(f"The report is {out / 'report.html'}.")
    return 1 if study.failures else 0
