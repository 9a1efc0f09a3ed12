"""Receiver noise of unit variance: (key, scenario, n_samples) to complex64 (n_samples,)."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from uwa_jax.scenario import Scenario

OCEAN_DB_PER_DECADE = 17
SNAP_CHANCE = 0.01
SNAP_POWER = 100  # of a snap over the background


def white(key: Array, scenario: Scenario, n_samples: int) -> Array:
    return jax.random.normal(key, (n_samples,), jnp.complex64)


def authors(key: Array, scenario: Scenario, n_samples: int) -> Array:
    """The noise behind the paper's figures: all samples of a block share one imaginary part."""
    parts = jax.random.normal(key, (n_samples + 1,), jnp.float32) * math.sqrt(0.5)
    return lax.complex(parts[:-1], jnp.broadcast_to(parts[-1], (n_samples,)))


def ocean(key: Array, scenario: Scenario, n_samples: int) -> Array:
    """Gaussian, with a density that falls with passband frequency across the sampled band."""
    # Twice the length, so that a block's two ends are not correlated.
    length = 2 * n_samples
    frequency_hz = scenario.carrier_hz + np.fft.fftfreq(length, scenario.symbol_period_s)
    density = np.maximum(frequency_hz / scenario.carrier_hz, 0.05) ** (-OCEAN_DB_PER_DECADE / 10)
    shaping = np.sqrt(length * density / density.mean()).astype(np.float32)
    return jnp.fft.ifft(shaping * jax.random.normal(key, (length,), jnp.complex64))[: length // 2]


def impulsive(key: Array, scenario: Scenario, n_samples: int) -> Array:
    """Snapping shrimp: a Gaussian background, and rare Gaussian snaps that hold half the power."""
    snap_key, noise_key = jax.random.split(key)
    snaps = jax.random.uniform(snap_key, (n_samples,), jnp.float32) < SNAP_CHANCE
    variance = (1 + SNAP_POWER * snaps.astype(jnp.float32)) / (1 + SNAP_POWER * SNAP_CHANCE)
    return jnp.sqrt(variance) * white(noise_key, scenario, n_samples)


NOISES = {"white": white, "authors": authors, "ocean": ocean, "impulsive": impulsive}
