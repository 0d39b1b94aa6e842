"""Writing named columns as CSV or as a workbook, as the file's suffix says."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from jaxmoea.files import progress
from jaxmoea.files.storage import write_atomically
from jaxmoea.files.tables import csv_bytes, to_csv
from jaxmoea.files.workbooks import to_xlsx

_OTHER_FORMATS = ".xls", ".xlsm", ".xlsb", ".ods", ".parquet", ".json", ".html", ".npz", ".sqlite"


def columns_to_csv(table: Mapping[str, np.ndarray]) -> str:
    count = max(map(len, table.values()), default=0)
    rows = zip(*table.values(), strict=True)
    return to_csv([*table], progress.tracked(rows, "Writing rows", count))


def write_table(path: Path, table: Mapping[str, np.ndarray]) -> None:
    write_atomically(path, table_bytes(path, table))


def table_bytes(path: Path, table: Mapping[str, np.ndarray]) -> bytes:
    suffix = path.suffix.lower()
    if suffix in _OTHER_FORMATS:
        raise ValueError(f"A table cannot be written as {suffix}; end {path} in .csv or .xlsx.")
    return to_xlsx(table) if suffix == ".xlsx" else csv_bytes(columns_to_csv(table))
