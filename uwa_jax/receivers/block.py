"""One block, from bits to samples and back."""

import chex
import jax.numpy as jnp
import numpy as np
from jax import Array

from uwa_jax.channel.banded import BandedChannel
from uwa_jax.errors import InputError
from uwa_jax.options import one_of
from uwa_jax.receivers.choice import BY_MODES
from uwa_jax.receivers.constellations import CONSTELLATIONS, Constellation
from uwa_jax.receivers.soft import llrs


def demodulate(
    H: Array,
    F: Array,
    received: Array,
    noise_variance: Array | float,
    receiver: str = "lmmse",
    constellation: str = "qpsk",
) -> Array:
    """The log-likelihood ratios ln P(0)/P(1) of one block's bits: (n_symbols, bits_per_symbol).

    `received` is H @ `modulate(bits, F)` plus white noise. `receiver` is lmmse, zf or ep.

    >>> eye, bits = jnp.eye(2), jnp.array([[0, 1], [1, 1]])
    >>> demodulate(eye, eye, modulate(bits, eye), 0.5).round(3).tolist()
    [[4.0, -4.0], [-4.0, -4.0]]
    """
    equalise = BY_MODES[one_of("receiver", list(BY_MODES))("receiver", receiver)]
    alphabet = _constellation(constellation)
    H, F, received = (jnp.asarray(array, jnp.complex64) for array in (H, F, received))
    chex.assert_shape(H, (len(received), len(F)), exception_type=InputError)
    chex.assert_rank([received, F], [1, 2], exception_type=InputError)
    variances = jnp.maximum(jnp.asarray(noise_variance, jnp.float32), 1e-12)[None]
    samples = received.reshape(1, 1, 1, -1, 1)
    output = equalise(BandedChannel.dense(H), F[None], samples, variances, alphabet)
    return llrs(output.estimate, output.variance, alphabet)[0, 0, :, 0]


def modulate(bits: Array, F: Array, constellation: str = "qpsk") -> Array:
    """One block's samples, F x, for bits of shape (n_symbols, bits_per_symbol)."""
    alphabet = _constellation(constellation)
    chex.assert_shape(bits, (len(F), alphabet.bits), exception_type=InputError)
    labels = (jnp.asarray(bits, jnp.int32) << np.arange(alphabet.bits)[::-1]).sum(axis=1)
    return jnp.matmul(F, jnp.asarray(alphabet.points)[labels], precision="highest")


def _constellation(name: str) -> Constellation:
    return CONSTELLATIONS[one_of("constellation", list(CONSTELLATIONS))("constellation", name)]
