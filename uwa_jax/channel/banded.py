"""H stored by its band, which is all that a delay spread of a few dozen samples fills."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from uwa_jax.channel.matrix import channel_entries
from uwa_jax.channel.paths import Paths
from uwa_jax.linalg import adjoint, matmul, power
from uwa_jax.scenario import Scenario

# The share of a channel's power that one pulse's tail may leave outside the band, on one side.
TAIL_ENERGY = 2e-8
# LAPACK runs smaller blocks no faster.
MIN_SLAB_COLUMNS = 64


class BandedChannel(NamedTuple):
    """H as a staircase of dense slabs, of shape (n_slabs, columns + width, columns).

    Slab j holds columns from j·columns, and rows from `first_row` + j·columns, so each slab
    shares `width` rows with the next. Rows and columns outside H are zero. A dense H is one slab.
    It may have `spill`: how each neighbouring block reaches the window, (neighbours, *H.shape).
    """

    slabs: Array
    first_row: Array
    spill: Array | None = None

    @classmethod
    def dense(cls, H: Array) -> "BandedChannel":
        return cls(H[None], jnp.zeros((), jnp.int32))

    @classmethod
    def of_blocks(cls, matrices: Array, own: int) -> "BandedChannel":
        """From a matrix for each block that reaches the window, of which `own` is H."""
        others = jnp.concatenate([matrices[:own], matrices[own + 1 :]])
        return cls.dense(matrices[own])._replace(spill=others if len(others) else None)

    @property
    def spill_variance(self) -> Array | float:
        """The interference's mean power in a sample, which receivers count as more noise."""
        return 0.0 if self.spill is None else power(self.spill).sum() / self.spill.shape[1]

    @property
    def columns(self) -> int:
        return self.slabs.shape[2]

    @property
    def width(self) -> int:
        return self.slabs.shape[1] - self.columns

    def split(self, block: Array) -> Array:
        """(n_symbols, K) to (n_slabs, columns, K), padded with zeros."""
        padding = len(self.slabs) * self.columns - len(block)
        return jnp.pad(block, ((0, padding), (0, 0))).reshape(len(self.slabs), self.columns, -1)

    def window(self, samples: Array) -> Array:
        """The rows of (n_samples, K) that each slab spans: (n_slabs, columns + width, K)."""
        rows = _slab_rows(self.first_row, *self.slabs.shape)
        return jnp.take(samples, rows, axis=0, mode="clip")

    def propagate(self, block: Array) -> Array:
        """H @ block for (n_symbols, K), laid out as `window` gives it."""
        own = matmul(self.slabs, self.split(block))
        if len(own) == 1:
            return own
        from_previous = jnp.pad(own[:-1, self.columns :], ((1, 0), (0, self.columns), (0, 0)))
        from_next = jnp.pad(own[1:, : self.width], ((0, 1), (self.columns, 0), (0, 0)))
        return own + from_previous + from_next

    def match(self, window: Array) -> Array:
        """Hᴴr for r laid out as `window` gives it: (n_slabs, columns, K)."""
        return matmul(adjoint(self.slabs), window)

    def gram(self) -> tuple[Array, Array]:
        """HᴴH: its diagonal blocks, and the width × width corner that joins each to the next."""
        diagonal = matmul(adjoint(self.slabs), self.slabs)
        width = self.width if len(self.slabs) > 1 else 0
        heads = self.slabs[1:, :width, :width]
        tails = self.slabs[:-1, self.columns : self.columns + width, self.columns - width :]
        return diagonal, matmul(adjoint(heads), tails)


def band_of(paths: Paths, scenario: Scenario) -> tuple[Array, Array]:
    """The least lag (row − column) that holds energy, and how many more lags do."""
    energy = power(paths.amplitude)
    allowed = TAIL_ENERGY * energy.sum() / jnp.maximum(energy, 1e-30)
    reach = jnp.sum(_tail_energy(scenario.roll_off) > allowed[:, None], axis=1)
    start = paths.delay_s / scenario.symbol_period_s
    end = start - paths.doppler_scale * scenario.n_samples
    first = jnp.ceil(jnp.min(jnp.minimum(start, end) - reach))
    last = jnp.floor(jnp.max(jnp.maximum(start, end) + reach))
    first, last = (jnp.clip(lag, -scenario.n_symbols, scenario.n_samples) for lag in (first, last))
    return first.astype(jnp.int32), (last - first).astype(jnp.int32)


def pulse_reach(scenario: Scenario) -> int:
    """The periods beyond which a pulse's tail is left out."""
    needed = int(np.sum(_tail_energy(scenario.roll_off) > TAIL_ENERGY))
    return min(needed, scenario.n_samples + scenario.n_symbols + 32)


def slab_count(n_symbols: int, width: int) -> int:
    return max(n_symbols // max(width, MIN_SLAB_COLUMNS), 1)


def banded_channel(paths: Paths, scenario: Scenario, width: int) -> BandedChannel:
    """H within a band of `width`, which must be at least what `band_of` asks for."""
    n_slabs = slab_count(scenario.n_symbols, width)
    columns = -(-scenario.n_symbols // n_slabs)
    first, needed = band_of(paths, scenario)
    first_row = first - (width - needed) // 2
    rows = _slab_rows(first_row, n_slabs, columns + width, columns)
    depth = np.arange(columns + width)[:, None] - np.arange(columns)
    inside = (
        ((depth >= 0) & (depth <= width))
        & ((rows >= 0) & (rows < scenario.n_samples))[..., None]
        & (np.arange(n_slabs * columns) < scenario.n_symbols).reshape(n_slabs, 1, columns)
    )
    entries = channel_entries(paths, scenario, rows, first_row + depth.astype(np.int32))
    return BandedChannel(jnp.where(inside, entries, 0), first_row)


def _slab_rows(first_row: Array, n_slabs: int, height: int, columns: int) -> Array:
    return first_row + columns * jnp.arange(n_slabs)[:, None] + jnp.arange(height)


@functools.cache
def _tail_energy(roll_off: float) -> np.ndarray:
    """The pulse's energy beyond 0, 1, 2, ... periods on one side.

    A pulse that outlasts the table gives a band too wide to be used.
    """
    step = 0.25
    t = np.arange(step / 2, 4096, step)
    pulse = np.sinc(t) * np.pi / 4 * (np.sinc(roll_off * t + 0.5) + np.sinc(roll_off * t - 0.5))
    beyond = np.cumsum(pulse[::-1] ** 2)[::-1] * step
    return beyond[:: round(1 / step)][:1024].astype(np.float32)
