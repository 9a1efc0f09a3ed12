"""A user's `detect(H, F, received, noise_variance) -> LLRs`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from uwa_jax import devices
from uwa_jax.channel.banded import BandedChannel
from uwa_jax.parts import Part, examined, title_of
from uwa_jax.receivers.constellations import Constellation
from uwa_jax.receivers.receiver import Detect, Factorises, Receiver, Setup

_EXAMPLE_NOISE_VARIANCE = 0.3


class SoftBits(NamedTuple):
    """LLRs of shape (..., n_symbols, K, bits)."""

    values: Array

    def bit_errors(self, labels: Array, constellation: Constellation) -> tuple[Array, Array]:
        sent = (labels[..., None] >> np.arange(constellation.bits, dtype=np.int32)[::-1]) & 1
        # An infinite LLR is only a sure one.
        return ((self.values < 0) != sent).sum(axis=-1), ~jnp.isnan(self.values).any(axis=-1)

    def llrs(self, constellation: Constellation) -> Array:
        return self.values


@dataclass(frozen=True)
class _On:
    part: Part

    def __call__(self, channel: BandedChannel, _: Setup) -> Callable[[Array], Detect]:
        def at_noise(variance: Array) -> Detect:
            def detect(F: Array, received: Array) -> SoftBits:
                def one(block: Array) -> Array:
                    return jnp.asarray(self.part(channel.slabs[0], F, block, variance), jnp.float32)

                return SoftBits(devices.each(one, received[0].T).swapaxes(0, 1))

            return detect

        return at_noise


def own_receiver(label: str, detect: Any, rows: int, shape: tuple[int, int], bits: int) -> Receiver:
    """It is tried on a made-up block, for an H of these rows and an F of this shape."""
    rng = np.random.RandomState(0)

    def gaussian(*size: int) -> np.ndarray:
        return (rng.standard_normal(size) + 1j * rng.standard_normal(size)).astype(np.complex64)

    H = np.eye(rows, shape[0], dtype=np.complex64) + gaussian(rows, shape[0]) / np.float32(
        4 * rows**0.5
    )
    F = np.linalg.qr(gaussian(*shape))[0]
    example = H, F, gaussian(rows) / 2, np.float32(_EXAMPLE_NOISE_VARIANCE)
    part = examined(title_of("receiver", detect, label), detect, example, (shape[1], bits), True)
    return Receiver(
        _On(part), Factorises.EACH_WAVEFORM, needs_unitary=False, predicts=False, part=part
    )
