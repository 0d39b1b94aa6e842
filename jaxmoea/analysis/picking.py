"""Choosing a design under the user's names: the knee, by weights, or by one objective."""

from collections.abc import Sequence

from jaxmoea.analysis.choosing import best_by_weights
from jaxmoea.analysis.designs import Designs
from jaxmoea.analysis.limits import typed_number
from jaxmoea.analysis.sources import objective_named


def choose(
    designs: Designs, limited: set[str], weights: Sequence[str] | None, best: str | None
) -> tuple[int, str]:
    """A design's place, and the rule that chose it.

    With no rule given it is the knee, unless limits leave just one objective free to improve.
    """
    if weights:
        values = _weights(weights, designs.objectives)
        listed = ", ".join(f"{n} {w:g}" for n, w in zip(designs.objectives, values, strict=True))
        place = best_by_weights(designs.f, values, maximize=designs.maximize)
        return place, f"The best by the weights {listed}"
    free = [name for name in designs.objectives if name not in limited]
    if best is not None or len(free) == 1:
        name = free[0] if best is None else objective_named("--best", best, designs.objectives)
        place = designs.objectives.index(name)
        word = "highest" if designs.maximize[place] else "lowest"
        return designs.ends()[place], f"The {word} {name}"
    return designs.knee(), "The knee"


def _weights(given: Sequence[str], objectives: Sequence[str]) -> list[float]:
    """From NAME=WEIGHT, where an objective that is not named has 1; or from one for each."""
    pairs = [each.rpartition("=") for each in given]
    named = [name.strip() for name, _, _ in pairs if name]
    if len(pairs) != (len(named) or len(objectives)):
        raise ValueError(
            f"--weights needs a number for each of {', '.join(objectives)}, or else names, as in "
            f"{objectives[0]}=2. For a name with a comma, give its position, as in 1=2."
        )
    weights = [typed_number(weight, "--weights") for _, _, weight in pairs]
    if not named:
        return weights
    names = [objective_named("--weights", name, objectives) for name in named]
    if len({*names}) < len(names):
        raise ValueError("--weights names an objective twice; give each one weight.")
    return [dict(zip(names, weights, strict=True)).get(name, 1.0) for name in objectives]
