"""The link from symbols to samples, A = HF, in two forms that a receiver can be written on."""

import functools
from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from uwa_jax.channel.banded import BandedChannel
from uwa_jax.linalg import adjoint, decompose, matmul, power
from uwa_jax.receivers.constellations import Constellation
from uwa_jax.receivers.equalised import Equalised
from uwa_jax.receivers.receiver import Detect, Receiver, Setup
from uwa_jax.receivers.whitening import whitener

# float32 cannot tell weaker modes from none. Raised to this share of the strongest, they still
# amplify the noise enough to make a coin toss of every symbol that they carry.
_WEAKEST_MODE = 1e-7
_TINY = 1e-12


class Mixture(Protocol):
    """Symbols are (n_symbols, K) for K blocks, and samples are in the form's own coordinates."""

    @property
    def energy(self) -> Array:
        """What arrives of each symbol: (n_symbols, 1)."""

    def mix(self, symbols: Array) -> Array: ...

    def filter(self, samples: Array, prior: Array | float, noise: Array) -> Equalised:
        """Aᴴ (prior·AAᴴ + noise·I)⁻¹ samples, its gain, and the share of `prior` that is left."""

    def invert(self, samples: Array, noise: Array) -> Equalised:
        """A⁺ samples."""


class Modes(NamedTuple):
    """A = U diag(strength) mixing, with `strength` a column. Samples are Uᴴr.

    AᴴA is never formed, so weak modes keep their accuracy, and any noise level costs a product.
    """

    strength: Array
    mixing: Array

    @property
    def energy(self) -> Array:
        return self._symbol_mean(self.strength**2)

    def mix(self, symbols: Array) -> Array:
        return self.strength * matmul(self.mixing, symbols)

    def filter(self, samples: Array, prior: Array | float, noise: Array) -> Equalised:
        total = self.strength**2 * prior + noise
        return Equalised(
            filtered=self._to_symbols(self.strength / total * samples),
            gain=self._symbol_mean(self.strength**2 / total),
            mse=self._symbol_mean(noise / total),
        )

    def invert(self, samples: Array, noise: Array) -> Equalised:
        floor = jnp.maximum(_WEAKEST_MODE * self.strength.max(), _TINY)
        strength = jnp.maximum(self.strength, floor)
        mse = self._symbol_mean(noise / strength**2)
        return Equalised(self._to_symbols(samples / strength), jnp.ones_like(mse), mse)

    def _to_symbols(self, by_mode: Array) -> Array:
        return matmul(adjoint(self.mixing), by_mode)

    def _symbol_mean(self, by_mode: Array) -> Array:
        """For each symbol, the mean of a real quantity over the modes that carry it."""
        return matmul(power(self.mixing).T, by_mode)


class Plain(NamedTuple):
    """A as it is, for one block, factorised anew for each filter.

    It is slower than `Modes`, but has a gradient where singular values coincide.
    """

    A: Array

    @property
    def energy(self) -> Array:
        return power(self.A).sum(axis=0)[:, None]

    def mix(self, symbols: Array) -> Array:
        return matmul(self.A, symbols)

    def filter(self, samples: Array, prior: Array | float, noise: Array) -> Equalised:
        W = whitener(jnp.sqrt(jnp.maximum(prior, _TINY)) * self.A, noise)
        weights = matmul(adjoint(W), matmul(W, adjoint(self.A)))
        return Equalised(
            filtered=matmul(weights, samples),
            gain=(weights * self.A.T).real.sum(axis=1, keepdims=True),
            mse=noise * power(W).sum(axis=0)[:, None],
        )

    def invert(self, samples: Array, noise: Array) -> Equalised:
        loading = jax.lax.stop_gradient(_WEAKEST_MODE**2 * self.energy.max() + _TINY**2)
        output = self.filter(samples, 1.0, loading)
        return Equalised(output.filtered, jnp.ones_like(output.mse), output.mse / loading * noise)


# Takes the link, its samples, their noise variance and the constellation.
Detector = Callable[[Mixture, Array, Array, Constellation], Equalised]


def by_modes(detector: Detector) -> Receiver:
    """One decomposition of H serves every waveform and SNR."""

    def on(channel: BandedChannel, setup: Setup) -> Callable[[Array], Detect]:
        left, strength, right = decompose(channel.slabs[0])

        def detect(variance: Array, F: Array, received: Array) -> Equalised:
            modes = Modes(strength[:, None], matmul(right, F))
            return detector(
                modes, matmul(adjoint(left), received[0]), variance, setup.constellation
            )

        return lambda variance: functools.partial(detect, variance)

    return Receiver(on)
