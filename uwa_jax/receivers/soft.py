"""Soft decisions."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from uwa_jax.linalg import power
from uwa_jax.receivers.constellations import Constellation


def llrs(estimate: Array, variance: Array, constellation: Constellation) -> Array:
    """ln P(0)/P(1) of each bit, along a new last axis, for circular Gaussian error."""
    points = jnp.asarray(constellation.points)
    is_one = (np.arange(len(points)) >> np.arange(constellation.bits)[::-1, None]) & 1 == 1
    # The distance to each point, less the part that all share and that would swamp the rest.
    closeness = (2 * (estimate[..., None] * points.conj()).real - power(points)) / variance[
        ..., None
    ]
    zero, one = (jax.nn.logsumexp(closeness[..., None, :], -1, where=w) for w in (~is_one, is_one))
    return jnp.asarray(zero - one)


def posterior(
    estimate: Array, variance: Array, constellation: Constellation
) -> tuple[Array, Array]:
    """The mean and variance of each symbol, given an estimate with circular Gaussian error."""
    points = jnp.asarray(constellation.points).reshape(-1, *[1] * estimate.ndim)
    chance = jax.nn.softmax(-power(estimate - points) / variance, axis=0)
    mean = (chance * points).sum(axis=0)
    return mean, (chance * power(points - mean)).sum(axis=0)
