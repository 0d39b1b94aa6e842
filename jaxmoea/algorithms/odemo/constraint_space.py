"""Oyama's dominance: infeasible rows are compared constraint by constraint, not by a sum."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.pareto.dominance import dominates
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.ranking import constrained_rank, rank_rows


def beats_in_constraint_space(a: Population, b: Population) -> Bool[Array, " rows"]:
    """Row by row, Definitions 6 and 7 of Gong, Cai and Zhu (2009). Invalid rows always lose."""
    wins = a.feasible & dominates(a.f, b.f)
    if a.g.shape[1]:
        wins = jnp.where(a.feasible & b.feasible, wins, dominates(_violations(a), _violations(b)))
    return a.valid & (wins | ~b.valid)


def rank_in_constraint_space(population: Population, needed: int) -> Int[Array, " rows"]:
    """Ranks under that dominance, in [0, len], exact for the best `needed` rows."""
    if not population.g.shape[1]:
        return constrained_rank(population, needed)
    size, feasible = len(population), population.feasible
    count, infeasible = feasible.sum(dtype=jnp.int32), population.valid & ~feasible
    behind = jax.lax.cond(
        count < needed,
        lambda: rank_rows(_violations(population), infeasible, needed),
        lambda: jnp.zeros(size, jnp.int32),
    )
    others = jnp.where(infeasible, count + behind, size - population.mask.astype(jnp.int32))
    return jnp.where(feasible, rank_rows(population.f, feasible, needed), others)


def _violations(population: Population) -> Float[Array, "rows constraints"]:
    return jnp.maximum(population.g, 0)
