"""The studies that reproduce the four papers run in their quick modes."""

from pathlib import Path

import numpy as np
import pytest

from jaxmoea import analysis

FOLDER = Path(__file__).parent.parent / "experiments/papers"
FILES = [
    file
    for paper in ("gong2009", "gao2009", "abdou2012", "yang2005")
    for file in sorted(FOLDER.glob(f"{paper}*.toml"))
]


@pytest.mark.filterwarnings("ignore:.*orthogonal array")
@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
@pytest.mark.usually(file=[FOLDER / "gong2009.toml"])
def test_quick_mode(file, tmp_path, quick_compiles):
    study = analysis.run_study(file, tmp_path, quick=True)
    assert not study.failures
    assert study.scores
    assert all(np.isfinite(scores).all() for scores in study.scores.values())
