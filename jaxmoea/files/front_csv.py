"""Our fronts as CSV."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmoea.files.roles import roles_of
from jaxmoea.files.table_files import columns_to_csv
from jaxmoea.fronts import columns
from jaxmoea.fronts.front import Front, concatenated


def fronts_to_csv(fronts: Mapping[Any, Front]) -> str:
    return columns_to_csv(fronts_to_table(fronts))


def fronts_to_table(fronts: Mapping[Any, Front]) -> dict[str, np.ndarray]:
    """Fronts by seed as one table: seed, feasible, and then the columns of `front.table()`.

    Without names of the user's, the objectives and constraints come first, for reading by position.
    """
    pool, sizes = concatenated([*fronts.values()]), [*map(len, fronts.values())]
    table, roles = pool.table(), roles_of(pool)
    first = () if pool.names.are_the_users else (*roles.objectives, *roles.constraints)
    return columns.as_dict(
        [
            ("seed", np.repeat(np.array([*fronts], object), sizes)),
            ("feasible", pool.violation == 0),
            *((name, table[name]) for name in dict.fromkeys([*first, *table])),
        ]
    )
