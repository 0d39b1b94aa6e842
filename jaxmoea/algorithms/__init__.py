"""The algorithms, one to a file."""

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.nsga2 import NSGA2
from jaxmoea.algorithms.odemo import ODEMO

ALGORITHMS: dict[str, type[Algorithm]] = {
    "nsga2": NSGA2,
    "odemo": ODEMO,
}
