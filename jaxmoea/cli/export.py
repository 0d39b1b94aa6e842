"""`jaxmoea export`."""

import argparse
import sys
from pathlib import Path

import numpy as np

from jaxmoea.cli.paths import require_free
from jaxmoea.files import progress
from jaxmoea.files.front_csv import fronts_to_table
from jaxmoea.files.log_file import is_log
from jaxmoea.files.table_files import columns_to_csv, write_table
from jaxmoea.results.loading import LOG, load
from jaxmoea.results.logs import read_log


def main(options: argparse.Namespace) -> int:
    require_free(options.out, options.overwrite, options.source)
    with progress.bar(f"Exporting {options.source}"):
        table = _table(options.source, options.front, options.ties)
        if options.out:
            write_table(options.out, table)
            return 0
        text = columns_to_csv(table)
    sys.stdout.write(text)
    return 0


def _table(source: Path, front: bool, ties: bool) -> dict[str, np.ndarray]:
    if front or ties:
        return fronts_to_table({"all": load(source).merged_front(ties=ties)})
    log = source / LOG if source.is_dir() else source
    if source.exists() and not (log.exists() and is_log(log)):
        raise ValueError(f"{source} holds no log; pass --front for its front.")
    return read_log(log)
