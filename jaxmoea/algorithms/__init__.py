"""The algorithms, one to a file."""

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.game import GAME
from jaxmoea.algorithms.nsga2 import NSGA2
from jaxmoea.algorithms.odemo import ODEMO
from jaxmoea.algorithms.spea2 import SPEA2

ALGORITHMS: dict[str, type[Algorithm]] = {
    "nsga2": NSGA2,
    "odemo": ODEMO,
    "game": GAME,
    "spea2": SPEA2,
}
