"""What every kind of channel file offers, once it has been read."""

import math
from typing import Protocol

import jax
import numpy as np
from jax import Array

from uwa_jax.channel.sources import Source
from uwa_jax.channel.window import Profile
from uwa_jax.errors import InputError
from uwa_jax.scenario import Scenario

# A source keeps a matrix for each neighbouring block that can reach the window.
MAX_SPILL_BYTES = 1e9


class Links(Protocol):
    """A file's separate pieces of evidence: links, realisations, matrices or stretches of time."""

    @property
    def kind(self) -> str: ...

    @property
    def unit(self) -> str:
        """What the pieces are called, in the plural."""

    @property
    def carrier_hz(self) -> float | None: ...

    @property
    def usable(self) -> np.ndarray:
        """The numbers of the pieces that hold a channel."""

    def surveyed(self, chosen: np.ndarray) -> np.ndarray:
        """Those of `chosen` on which power and delay spread are measured."""

    def delay_profile(self, link: int, scenario: Scenario) -> Profile:
        """In seconds. Its energies sum to the link's power."""

    def doppler_profile(self, link: int, scenario: Scenario) -> Profile:
        """In Hz."""

    def split(self, chosen: np.ndarray, scenario: Scenario) -> tuple[np.ndarray, np.ndarray] | None:
        """Pieces for training and for evaluation, or None if there is too little."""

    def source(self, chosen: np.ndarray, scenario: Scenario, scale: float | None) -> Source:
        """Draws from `chosen` times `scale`, or each at unit power if that is None."""


def choose(key: Array, count: int) -> Array:
    """Which of `count` pieces the draw of this key comes from."""
    return jax.random.randint(jax.random.fold_in(key, 0), (), 0, count, np.int32)


def reaching_blocks(earliest: float, latest: float, scenario: Scenario) -> range:
    """The blocks that lags between these, in samples from the window's start, bring into it.

    Block 0 is the one being received, and −1 the one before.
    """
    period = scenario.n_samples
    first = min(math.ceil((1 - scenario.n_symbols - latest) / period), 0)
    blocks = range(first, max(math.floor((period - 1 - earliest) / period), 0) + 1)
    size = 8 * (blocks.stop - blocks.start) * (period + scenario.n_symbols) * scenario.n_symbols
    if size > MAX_SPILL_BYTES or len(blocks) > 4096:
        raise InputError(
            f"the arrivals span {(latest - earliest) * scenario.symbol_period_s:.3g} s, past the "
            "limit for blocks of this size: check the unit of the delays, or lower bandwidth_hz"
        )
    return blocks
