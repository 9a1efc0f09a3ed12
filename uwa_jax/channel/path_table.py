"""A source that draws from a table of links on the device, at any delay spread."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from uwa_jax.channel.banded import BandedChannel
from uwa_jax.channel.links import choose
from uwa_jax.channel.pulse import raised_cosine
from uwa_jax.channel.sources import DenseDraws, dense_draw_ms
from uwa_jax.scenario import Scenario

# A ray's length is uncertain by a wavelength either way, so its phase is uniform.
SHIFT_LIMIT_CYCLES = 1.0
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PathTable(DenseDraws):
    """Arrays of shape (links, paths), padded with zero gains.

    `delays` are in symbol periods from the start of the link's receive window. With `rays`, each
    draw shifts each path a little, and multiplies `scales` by the cosine of a random heading.
    `blocks` are those that can reach the window, and a path fills 2·`half_taps` + 1 lags.
    """

    gains: Any
    delays: Any
    scales: Any
    scenario: Scenario = field(metadata=_STATIC)
    rays: bool = field(metadata=_STATIC)
    half_taps: int = field(metadata=_STATIC)
    blocks: range = field(metadata=_STATIC)
    peak_power: float = field(metadata=_STATIC)

    @property
    def n_links(self) -> int:
        return len(self.gains)

    @property
    def draw_ms(self) -> float:
        taps = (
            self.gains.shape[1] * self._turns * (2 * self.half_taps + 1) * self.scenario.n_symbols
        )
        return float(dense_draw_ms(self.scenario, len(self.blocks)) + 3e-6 * taps)

    def ready(self, keys: Callable[[], Array]) -> "PathTable":
        return self

    def draw(self, key: Array) -> BandedChannel:
        return BandedChannel.of_blocks(self._block_matrices(*self.paths(key)), -self.blocks.start)

    def paths(self, key: Array) -> tuple[Array, Array, Array]:
        """One draw's baseband gains, delays and Doppler scales."""
        link = choose(key, self.n_links)
        gain, delay, scale = (jnp.asarray(a)[link] for a in (self.gains, self.delays, self.scales))
        if not self.rays:
            return gain, delay, scale
        shift_key, heading_key = jax.random.split(jax.random.fold_in(key, 1))
        cycles = SHIFT_LIMIT_CYCLES * jax.random.uniform(shift_key, gain.shape, jnp.float32, -1, 1)
        heading = jax.random.uniform(heading_key, (), jnp.float32, 0, math.pi)
        turned = gain * jnp.exp(-2j * math.pi * cycles.astype(jnp.complex64))
        return turned, delay + cycles / self._cycles_per_sample, scale * jnp.cos(heading)

    @property
    def _cycles_per_sample(self) -> float:
        return self.scenario.carrier_hz * self.scenario.symbol_period_s

    @property
    def _turns(self) -> int:
        """The most blocks that one path can bring into the window."""
        lags = self.scenario.n_samples + self.scenario.n_symbols + 2 * self.half_taps
        return min(math.ceil(lags / (0.9 * self.scenario.n_samples)), len(self.blocks))

    def _block_matrices(self, gain: Array, delay: Array, scale: Array) -> Array:
        """(blocks, n_samples, n_symbols). A path costs its own few lags, however long the guard."""
        n, period, half = self.scenario.n_symbols, self.scenario.n_samples, self.half_taps
        columns, taps = jnp.arange(n, dtype=jnp.float32), jnp.arange(2 * half + 1, dtype=jnp.int32)
        # Lags run from −origin. The margins take what falls outside the window.
        origin = n + len(taps)
        width = origin + period + len(taps)

        def turn(samples: Array, scale: Array) -> Array:
            cycles = self._cycles_per_sample * scale * samples
            return jnp.exp(2j * math.pi * (cycles - jnp.round(cycles)))

        # Block b is sent b periods later, so it meets each path as if that much more delayed.
        middle = (delay - scale * n / 2)[:, None]
        earliest = jnp.ceil(((1 + scale[:, None]) * (-n - half) - middle) / period)
        block = jnp.maximum(earliest, self.blocks.start).astype(jnp.int32)
        block += jnp.arange(self._turns, dtype=jnp.int32)
        first = jnp.round((middle + block * period) / (1 + scale[:, None])).astype(jnp.int32) - half
        lags = (first[..., None] + taps).astype(jnp.float32)
        whole = lags - (block * period)[..., None]
        offsets = whole - delay[:, None, None] + scale[:, None, None] * lags
        by_lag = turn(lags, scale[:, None, None]) * (block < self.blocks.stop)[..., None]
        by_column = gain[:, None] * turn(columns, scale[:, None])

        def add_path(total: Array, path: tuple[Array, ...]) -> tuple[Array, None]:
            scale, by_column, by_lag, offsets, block, first = path
            for k in range(self._turns):
                pulse = raised_cosine(offsets[k] + scale * columns[:, None], self.scenario.roll_off)
                patch = (by_column[:, None] * by_lag[k] * pulse)[None]
                corner = block[k] - self.blocks.start, jnp.int32(0), first[k] + origin
                place = {"start_indices": corner, "allow_negative_indices": False}
                patch += lax.dynamic_slice(total, slice_sizes=patch.shape, **place)  # type: ignore[arg-type]
                total = lax.dynamic_update_slice(total, patch, **place)  # type: ignore[arg-type]
            return total, None

        zero = jnp.zeros((len(self.blocks), n, width), jnp.complex64)
        total, _ = lax.scan(add_path, zero, (scale, by_column, by_lag, offsets, block, first))
        # Rereading the rows one entry shorter shifts column m by m, from lags to samples.
        skewed = total.reshape(len(total), -1)[:, : n * (width - 1)].reshape(-1, n, width - 1)
        return skewed[..., origin : origin + period].swapaxes(1, 2)
