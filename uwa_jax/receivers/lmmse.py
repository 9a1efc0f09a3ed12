"""The linear minimum mean square error receiver."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from uwa_jax import devices
from uwa_jax.channel.banded import BandedChannel
from uwa_jax.linalg import power
from uwa_jax.receivers.cholesky import Factor, factorise
from uwa_jax.receivers.constellations import Constellation
from uwa_jax.receivers.equalised import Equalised
from uwa_jax.receivers.modes import Mixture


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


def equalise(
    channel: BandedChannel, waveforms: Array, received: Array, variances: Array, _: Constellation
) -> Equalised:
    """x̂ = Fᴴ (HᴴH + σ²I)⁻¹ Hᴴ r. One factorisation for each σ² serves every F."""
    gram = channel.gram()

    def solve(variance: Array, matched: Array) -> tuple[Array, Array]:
        factor = factorise(gram, variance)
        samples = jax.vmap(lambda blocks: factor.backward(factor.forward(blocks)))(matched)
        return samples, jax.vmap(lambda F: _mse(channel, factor, F, variance))(waveforms)

    samples, mse = devices.each(solve, variances, jax.vmap(jax.vmap(channel.match))(received))
    samples = lax.collapse(samples, 2, 4)[:, :, : waveforms.shape[1]]
    # Fᴴs, with the small factor conjugated rather than F.
    rows = jnp.einsum("swnk,wnm->wskm", samples.conj(), waveforms, precision="highest")
    filtered = rows.conj().transpose(1, 0, 3, 2)
    return Equalised(filtered, 1 - mse[..., None], mse[..., None])


def detect(link: Mixture, observed: Array, variance: Array, _: Constellation) -> Equalised:
    """`equalise` for a dense channel, at any SNR."""
    return link.filter(observed, 1.0, variance)


def _mse(channel: BandedChannel, factor: Factor, F: Array, noise_variance: Array | float) -> Array:
    return noise_variance * power(factor.forward(channel.split(F))).sum(axis=(0, 1))
