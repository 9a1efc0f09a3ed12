"""What the Monte Carlo loop asks of whatever it measures."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np


class Counts(NamedTuple):
    """Each of shape (channels, SNRs, receivers, waveforms).

    The three error rates are for comparison, and are 0 where they do not apply.
    """

    bit_errors: Any
    block_errors: Any
    ber_matched_filter: Any
    ber_uncoded: Any
    ber_perfect_csi: Any

    @classmethod
    def zeros(cls, shape: tuple[int, ...]) -> "Counts":
        return cls(*(np.zeros(shape) for _ in cls._fields))


class Trial(Protocol):
    """Sends `units` through each numbered channel: blocks or frames, each right or wrong."""

    shape: tuple[int, int, int]
    units: int
    # Of each waveform.
    bits_per_unit: np.ndarray
    bit_rates_bps: np.ndarray

    def batch_size(self) -> int: ...

    def count(self, channels: np.ndarray, snrs: np.ndarray, into: Counts) -> Iterator[None]:
        """Adds these channels' errors at the SNR points of these indices, and pauses on the way."""
