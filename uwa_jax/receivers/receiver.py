"""What every receiver offers. It is written for one waveform and one noise level."""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from jax import Array

from uwa_jax.channel.banded import BandedChannel
from uwa_jax.parts import Part
from uwa_jax.receivers.constellations import Constellation


class Setup(NamedTuple):
    """What a receiver knows beforehand. The rows of H are each hydrophone's in turn."""

    constellation: Constellation
    hydrophones: int = 1


class Detection(Protocol):
    """A pytree of what was found of each symbol of K blocks: (..., n_symbols, K)."""

    def bit_errors(self, labels: Array, constellation: Constellation) -> tuple[Array, Array]:
        """The wrong bits in each symbol, and whether what was found of it is finite."""

    def llrs(self, constellation: Constellation) -> Array:
        """ln P(0)/P(1), along a new last axis."""


# Takes F, and K blocks' samples laid out as `BandedChannel.window` gives them.
Detect = Callable[[Array, Array], Detection]


class Factorises(enum.IntEnum):
    """The innermost stage that may factorise a matrix, which must be looped over on a CPU."""

    EACH_CHANNEL = 0
    EACH_NOISE = 1
    EACH_WAVEFORM = 2


@dataclass(frozen=True)
class Receiver:
    """`on(channel, setup)(noise_variance)(F, received)` is its `Detection`.

    What a stage works out is shared by all calls of the next. If it `needs_unitary`, any other F
    is made part of the channel. If it `predicts`, it gives an `Equalised`, with each symbol's MSE.
    """

    on: Callable[[BandedChannel, Setup], Callable[[Array], Detect]]
    factorises: Factorises = Factorises.EACH_CHANNEL
    dense: bool = True
    needs_unitary: bool = True
    predicts: bool = True
    part: Part | None = None

    def detect(
        self, H: Array, F: Array, received: Array, variance: Array, setup: Setup
    ) -> Detection:
        """For a dense H, and samples of shape (rows, K)."""
        return self.on(BandedChannel.dense(H), setup)(variance)(F, received[None])
