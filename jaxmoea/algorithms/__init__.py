"""The algorithms, one to a file."""

from jaxmoea.algorithms.auto import Auto
from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.game import GAME
from jaxmoea.algorithms.gde3 import GDE3
from jaxmoea.algorithms.moead import MOEAD
from jaxmoea.algorithms.moes import MOES
from jaxmoea.algorithms.nsga2 import NSGA2
from jaxmoea.algorithms.nsga3 import NSGA3
from jaxmoea.algorithms.odemo import ODEMO
from jaxmoea.algorithms.omoea import OMOEA
from jaxmoea.algorithms.smsemoa import SMSEMOA
from jaxmoea.algorithms.spea2 import SPEA2

ALGORITHMS: dict[str, type[Algorithm]] = {
    "auto": Auto,
    "nsga2": NSGA2,
    "nsga3": NSGA3,
    "moead": MOEAD,
    "gde3": GDE3,
    "smsemoa": SMSEMOA,
    "odemo": ODEMO,
    "omoea": OMOEA,
    "game": GAME,
    "moes": MOES,
    "spea2": SPEA2,
}

__all__ = [
    "ALGORITHMS",
    "GAME",
    "GDE3",
    "MOEAD",
    "MOES",
    "NSGA2",
    "NSGA3",
    "ODEMO",
    "OMOEA",
    "SMSEMOA",
    "SPEA2",
    "Algorithm",
    "Auto",
]
