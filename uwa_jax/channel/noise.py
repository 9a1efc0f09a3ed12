"""Receiver noise of unit variance: (key, n_samples) to complex64 (n_samples,)."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax


def white(key: Array, n_samples: int) -> Array:
    return jax.random.normal(key, (n_samples,), jnp.complex64)


def authors(key: Array, n_samples: int) -> Array:
    """The noise behind the paper's figures: all samples of a block share one imaginary part."""
    parts = jax.random.normal(key, (n_samples + 1,), jnp.float32) * math.sqrt(0.5)
    return lax.complex(parts[:-1], jnp.broadcast_to(parts[-1], (n_samples,)))


NOISES = {"white": white, "authors": authors}
