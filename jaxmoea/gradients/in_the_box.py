"""From gradients at decoded designs to those in the box that a search moves in."""

import jax
import jax.numpy as jnp

from jaxmoea.definition.box import Rows
from jaxmoea.definition.equalities import Equalities
from jaxmoea.definition.problem import Problem
from jaxmoea.gradients.projection import Projection
from jaxmoea.gradients.scalarisation import Gradients, Scalarisation


def without_equalities(
    scalarisation: Scalarisation, equalities: Equalities, x: Rows
) -> Scalarisation:
    """With no penalty for the last outputs, which projecting onto `equalities` keeps."""
    count = equalities.traces(x.shape[1])[0].written.shapes.size
    return scalarisation._replace(scale=scalarisation.scale.at[:, -count:].set(jnp.inf))


def for_the_search(problem: Problem, x: Rows, found: Gradients) -> Gradients:
    """The mean over each row's repeats, and along any equalities that it is moved onto."""
    box = problem.box
    if len(found.values) > len(x):
        found = Gradients(*(own.reshape(-1, len(x), own.shape[1]).mean(axis=0) for own in found))
    (gradient,) = jax.vjp(box.decode_continuous, x)[1](found.of_cost)
    if equalities := problem.evaluator.equalities:
        gradient = Projection(equalities, box, problem.tolerance).tangential(x, gradient)
    return found._replace(of_cost=gradient)
