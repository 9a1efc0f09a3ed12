"""The link as parallel scalar channels, by the singular value decomposition of H."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from uwa_jax.channel.banded import BandedChannel
from uwa_jax.linalg import adjoint, matmul, power
from uwa_jax.receivers.constellations import Constellation
from uwa_jax.receivers.equalised import Equalised, Equaliser


class Modes(NamedTuple):
    """HF = U diag(strength) mixing, with `strength` a column and `mixing` unitary.

    HᴴH is never formed, so weak modes keep their accuracy.
    """

    strength: Array
    mixing: Array

    def to_symbols(self, by_mode: Array) -> Array:
        return matmul(adjoint(self.mixing), by_mode)

    def symbol_mean(self, by_mode: Array) -> Array:
        """For each symbol, the mean of a real quantity over the modes that carry it."""
        return matmul(power(self.mixing).T, by_mode)


def by_modes(equalise_one: Callable[[Modes, Array, Array, Constellation], Equalised]) -> Equaliser:
    """The `Equaliser` for a dense channel, from one for a single waveform and SNR that takes Uᴴr.

    One decomposition serves every waveform and SNR.
    """

    def equalise(
        channel: BandedChannel,
        waveforms: Array,
        received: Array,
        variances: Array,
        constellation: Constellation,
    ) -> Equalised:
        (H,) = channel.slabs
        left, strength, right = jnp.linalg.svd(H, full_matrices=False)

        def one(F: Array, samples: Array, variance: Array) -> Equalised:
            modes = Modes(strength[:, None], matmul(right, F))
            return equalise_one(modes, matmul(adjoint(left), samples[0]), variance, constellation)

        return jax.vmap(jax.vmap(one, (0, 0, None)), (None, 0, 0))(waveforms, received, variances)

    return equalise
