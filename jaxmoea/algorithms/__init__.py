"""The algorithms, one to a file."""

from jaxmoea.algorithms.auto import Auto
from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.ccmo import CCMO
from jaxmoea.algorithms.descent import Descent
from jaxmoea.algorithms.ensemble.algorithm import Ensemble
from jaxmoea.algorithms.game.algorithm import GAME
from jaxmoea.algorithms.gde3 import GDE3
from jaxmoea.algorithms.mocmaes import MOCMAES
from jaxmoea.algorithms.moead.algorithm import MOEAD
from jaxmoea.algorithms.moes.algorithm import MOES
from jaxmoea.algorithms.nsga2 import NSGA2
from jaxmoea.algorithms.nsga3.algorithm import NSGA3
from jaxmoea.algorithms.odemo.algorithm import ODEMO
from jaxmoea.algorithms.omoea.algorithm import OMOEA
from jaxmoea.algorithms.rnsga2 import RNSGA2
from jaxmoea.algorithms.rvea import RVEA
from jaxmoea.algorithms.smsemoa.algorithm import SMSEMOA
from jaxmoea.algorithms.spea2.algorithm import SPEA2
from jaxmoea.algorithms.surrogate_ea import SurrogateEA

ALGORITHMS: dict[str, type[Algorithm]] = {
    "auto": Auto,
    "ensemble": Ensemble,
    "surrogateea": SurrogateEA,
    "descent": Descent,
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
    "rvea": RVEA,
    "ccmo": CCMO,
    "mocmaes": MOCMAES,
    "rnsga2": RNSGA2,
}

__all__ = [
    "ALGORITHMS",
    "CCMO",
    "GAME",
    "GDE3",
    "MOCMAES",
    "MOEAD",
    "MOES",
    "NSGA2",
    "NSGA3",
    "ODEMO",
    "OMOEA",
    "RNSGA2",
    "RVEA",
    "SMSEMOA",
    "SPEA2",
    "Algorithm",
    "Auto",
    "Descent",
    "Ensemble",
    "SurrogateEA",
]
