"""Calls of an emitter, with errors that name it if it breaks the rules."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, UInt32

from jaxmoea.algorithms.ensemble.emitter import Context, Emitter
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.checks import float_dtype
from jaxmoea.definition.problem import Problem
from jaxmoea.kernels.draws import Draws
from jaxmoea.pareto.population import Population


def emitters(name: str, given: Any) -> tuple[Emitter, ...]:
    if not (isinstance(given, list | tuple) and given):
        raise TypeError(f"{name}={given!r} is not a list of emitters, such as jm.emitters.DEFAULT.")
    for own in given:
        if not isinstance(own, Emitter):
            is_class = isinstance(own, type) and issubclass(own, Emitter)
            remedy = f"write {own.__name__}()" if is_class else "subclass jm.emitters.Emitter"
            raise TypeError(f"{name} holds {own!r}, which is not an emitter; {remedy}.")
    return tuple(given)


def suiting(given: Sequence[Emitter], problem: Problem, size: int) -> list[Emitter]:
    found = [own for own in given if own.suits(problem, size)]
    if all(own.opening for own in found):
        raise ValueError(
            f"No emitter of {list(given)} can go on to the end of a run on this problem with "
            f"generations of {size}; add jm.emitters.Variation(), which suits every problem."
        )
    if any(own.opening for own in [own for own in found if not own.needs_gradients][1:]):
        raise ValueError("Only the first emitter can have an opening, and Auto's models are one.")
    if any(own.needs_gradients for own in found[1:]):
        raise ValueError("Only the first emitter can follow gradients, and Auto's own is one.")
    return found


def ask(emitter: Emitter, state: Any, context: Context, key: UInt32[Array, " 2"]) -> Proposal:
    proposal, method = emitter.ask(state, context, Draws(key)), f"{type(emitter).__name__}.ask"
    if not isinstance(proposal, Proposal):
        raise TypeError(f"{method} must return jm.parts.Proposal(x).")
    if jnp.shape(proposal.x) != (shape := (context.size, len(context.box.least))):
        raise ValueError(
            f"{method} gave rows of shape {jnp.shape(proposal.x)}, not {shape}; "
            "make context.size rows, with a column for each variable."
        )
    mask = jnp.ones(context.size, bool) if proposal.mask is None else proposal.mask
    key_of = proposal.key_of
    if context.samples and key_of is None:
        key_of = jnp.arange(context.size, dtype=jnp.int32)
    x = jnp.asarray(proposal.x, float_dtype())
    return Proposal(x, mask, proposal.extra, context.samples and key_of, proposal.scalarisation)


def tell(
    emitter: Emitter, state: Any, offspring: Population, context: Context, key: UInt32[Array, " 2"]
) -> Any:
    return _like(state, emitter.tell(state, offspring, context, Draws(key)), emitter, "tell")


def observe(emitter: Emitter, state: Any, offspring: Population, context: Context) -> Any:
    return _like(state, emitter.observe(state, offspring, context), emitter, "observe")


def _like(before: Any, after: Any, emitter: Emitter, method: str) -> Any:
    was, now = (
        jax.tree.map(lambda a: f"{jnp.result_type(a)}{list(jnp.shape(a))}", state)
        for state in (before, after)
    )
    if jax.tree.flatten(was) != jax.tree.flatten(now):
        raise TypeError(
            f"{type(emitter).__name__}.{method} turned a state of {was} into {now}; "
            "return one with the shapes and dtypes that start gave."
        )
    return after
