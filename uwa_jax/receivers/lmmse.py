"""The linear minimum mean square error receiver."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from uwa_jax.channel.banded import BandedChannel
from uwa_jax.linalg import adjoint, matmul, power
from uwa_jax.receivers.cholesky import Factor, factorise
from uwa_jax.receivers.constellations import Constellation
from uwa_jax.receivers.equalised import Equalised
from uwa_jax.receivers.modes import Mixture
from uwa_jax.receivers.receiver import Detect, Factorises, Receiver, Setup


def banded_mse(channel: BandedChannel, F: Array, noise_variance: Array | float) -> Array:
    """`symbol_mse` along the band, with any spill counted as noise."""
    noise_variance = noise_variance + channel.spill_variance
    return _mse(channel, factorise(channel.gram(), noise_variance), F, noise_variance)


def error_covariance(channel: BandedChannel, n: int, noise_variance: Array | float) -> Array:
    """σ² (HᴴH + σ²I)⁻¹, with any spill counted as noise."""
    variance = noise_variance + channel.spill_variance
    factor = factorise(channel.gram(), variance)
    inverse = factor.backward(factor.forward(channel.split(jnp.eye(n, dtype=jnp.complex64))))
    return variance * inverse.reshape(-1, n)[:n]


def chirp_mse(channel: BandedChannel, n: int, noise_variance: float) -> Array:
    """`banded_mse` of AFDM at every whole chirp rate from 0 to n − 1: (n, n).

    A chirp of rate C weighs diagonal d of the error covariance by one frequency, C·d. So the
    diagonals' spectra serve every chirp.
    """
    covariance = error_covariance(channel, n, noise_variance)
    lag, chirp = jnp.arange(n), jnp.arange(n)[:, None]
    diagonals = jnp.take_along_axis(covariance, lag[:, None] + lag, axis=0, fill_value=0)
    sums = jnp.take_along_axis(jnp.fft.fft(diagonals), chirp.T * lag[:, None] % n, axis=1).T
    sums *= jnp.exp(-1j * jnp.pi / n * (chirp * (lag**2 % (2 * n)) % (2 * n)))
    return (2 * jnp.fft.fft(sums).real - sums[:, :1].real) / n


def _on(channel: BandedChannel, _: Setup) -> Callable[[Array], Detect]:
    """x̂ = Fᴴ (HᴴH + σ²I)⁻¹ Hᴴ r. One factorisation for each σ² serves every unitary F."""
    gram = channel.gram()

    def at_noise(variance: Array) -> Detect:
        factor = factorise(gram, variance)

        def detect(F: Array, received: Array) -> Equalised:
            samples = factor.backward(factor.forward(channel.match(received)))
            # Fᴴs, with the small factor conjugated rather than F.
            filtered = adjoint(matmul(adjoint(lax.collapse(samples, 0, 2)[: len(F)]), F))
            mse = _mse(channel, factor, F, variance)[:, None]
            return Equalised(filtered, 1 - mse, mse)

        return detect

    return at_noise


BY_CHOLESKY = Receiver(_on, Factorises.EACH_NOISE, dense=False)


def detect(link: Mixture, observed: Array, variance: Array, _: Constellation) -> Equalised:
    """The same for a dense channel, at any SNR."""
    return link.filter(observed, 1.0, variance)


def _mse(channel: BandedChannel, factor: Factor, F: Array, noise_variance: Array | float) -> Array:
    return noise_variance * power(factor.forward(channel.split(F))).sum(axis=(0, 1))
