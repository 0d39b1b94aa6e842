"""Where on the front each member of a descent aims.

A target t lies in the plane whose coordinates sum to zero. Its member minimises the greatest of
f - t, in scaled objectives, and so ends where the line through t along (1, ..., 1) meets the front
(Pascoletti and Serafini 1984). Unlike a weighted sum, that reaches concave parts.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmoea.pareto.directions import reference_directions

Targets = Float[Array, "members objectives"]

_PAST_AN_END = 5.0
_REPULSION, _ATTRACTION = 0.2, 0.2
_OVERHANG, _LOOSE_UNTIL = 0.08, 0.4
_PERIOD = 40  # In steps.
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


def first_targets(objectives: int, count: int, dtype: np.dtype) -> Targets:
    """The first few are `ends`, if there are members to spare."""
    pushing = ends(objectives)[: _pushing(objectives, count)]
    others = reference_directions(objectives, count - len(pushing)) - 1 / objectives
    return jnp.asarray(np.vstack([pushing, others]), dtype)


def ends(objectives: int) -> Float[np.ndarray, "objectives objectives"]:
    """Each is so far out that its member minimises one objective alone."""
    return -_PAST_AN_END * np.eye(objectives)


def spread(targets: Targets, reached: Targets, progress: Float[Array, ""]) -> Targets:
    """Targets repel their nearest neighbours, and are held near the scaled objectives that their
    members have `reached`. So they come to cover the front evenly, whatever its shape."""
    count, objectives = targets.shape
    skipped = _pushing(objectives, count)
    own, reached = targets[skipped:], reached[skipped:]
    if objectives == 1 or len(own) == 1:
        return targets
    gaps = own[:, None] - own[None]
    distances = jnp.where(np.eye(len(own), dtype=bool), 1e3, jnp.linalg.norm(gaps, axis=2) + 1e-9)
    nearest = distances.min(axis=1, keepdims=True)
    weights = (nearest / distances) ** (objectives + 2)
    push = ((weights / distances)[:, :, None] * gaps).sum(axis=1)
    own += _REPULSION * nearest * push / weights.sum(axis=1, keepdims=True)

    # At first the members are far from their targets, which must then keep their order.
    allowed = _OVERHANG + 2 * jnp.maximum(1 - progress / _LOOSE_UNTIL, 0)
    offsets = own - (reached - reached.mean(axis=1, keepdims=True))
    excess = jnp.maximum(1 - allowed / jnp.linalg.norm(offsets, axis=1, keepdims=True), 0)
    own -= _ATTRACTION * jnp.nan_to_num(offsets * excess, posinf=0, neginf=0)
    moved = jnp.concatenate([targets[:skipped], own])
    return jnp.where(progress > _LOOSE_UNTIL / 2, moved, targets)


def swaying(targets: Targets, step: Float[Array, ""]) -> Targets:
    """Each moves to and fro between its neighbours, so that few members fill a large archive."""
    count, objectives = targets.shape
    if objectives == 1:
        return targets
    phases = _GOLDEN_ANGLE * np.arange(targets.size).reshape(targets.shape) ** 2 % (2 * np.pi)
    speeds = 2 * np.pi / _PERIOD * (1 + 0.3 * np.arange(objectives)[None] / objectives)
    phases, speeds = (own.astype(targets.dtype) for own in (phases, speeds))
    spacing = min(count ** (-1 / (objectives - 1)), 0.2)
    swayed: Targets = targets + spacing * jnp.sin(phases + speeds * step)
    return swayed


def _pushing(objectives: int, count: int) -> int:
    return objectives if count >= 2 * objectives else 0
