"""The next designs to try, from the experiments so far."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmoea.campaigns.campaign import ProblemSource
from jaxmoea.campaigns.experiments import Experiments, read_experiments
from jaxmoea.campaigns.problem_file import campaign_of
from jaxmoea.campaigns.proposals import propose
from jaxmoea.common import checks
from jaxmoea.files.sheets import ReadingNotice
from jaxmoea.fronts import columns


class Suggestions(NamedTuple):
    """`success` is the chance that each does not fail."""

    table: dict[str, np.ndarray]
    x: Float[np.ndarray, "rows variables"]
    success: Float[np.ndarray, " rows"]


def suggest(
    problem: ProblemSource, table: Any = None, count: int = 4, seed: int = 0
) -> dict[str, np.ndarray]:
    """The next designs to try. The table is the only state.

    Args:
        problem: a problem, whose function is never called; or the path of a TOML file.
        table: the experiments so far, with a column for each variable and output: a dict of
            columns, a data frame, the path of a CSV or .xlsx file, or None. A row without results
            is pending, and one that says "failed" has failed.
        count: how many. Fewer are returned only if no other design is left.

    Returns:
        Columns like those of `front.table()`: the variables, and then `predicted_NAME` and its
        standard deviation `predicted_NAME_sd` for each output. These are NaN while there are too
        few results for a model.
    """
    campaign = campaign_of(problem)
    if isinstance(table, str | os.PathLike) and not Path(table).expanduser().exists():
        checks.warn(f"{table} does not exist, so these are the first designs.", ReadingNotice)
        table = None
    return suggestions_for(read_experiments(campaign, table), count, seed).table


def suggestions_for(experiments: Experiments, count: int, seed: int) -> Suggestions:
    campaign, problem = experiments.campaign, experiments.campaign.problem
    count, seed = (
        checks.whole_number("count", count),
        checks.whole_number("seed", seed, 0, 2**32 - 1),
    )
    g = campaign.constraints(experiments.values)
    found = propose(problem, experiments.x, experiments.f, g, experiments.is_failed, count, seed)
    if len(found.x) < count:
        checks.warn(f"Only {len(found.x)} of {count} designs are suggested, as no other is left.")
    table = columns.as_dict(
        columns.of_variables(problem.space.layout.unflatten(found.x), problem.names)
    )
    predicted = {
        name: (found.mean[:, i], found.sd[:, i]) for i, name in enumerate(campaign.objectives)
    }
    for i, (output, sign, bound) in campaign.limits.items():
        mean, sd = found.mean[:, problem.n_objectives + i], found.sd[:, problem.n_objectives + i]
        predicted.setdefault(output, (bound + sign * mean, sd))
    for output, names in campaign.predicted.items():
        table |= dict(zip(names, map(np.array, predicted[output]), strict=True))
    return Suggestions(table, found.x, found.success)
