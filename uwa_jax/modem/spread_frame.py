"""A version 2 frame: known symbols among the data, all spread by one unitary matrix.

The matrix is an inverse DFT of the whole frame, with its samples shuffled. So the pilot sounds the
sea at every instant, and there is no guard for an echo to outlast.

Recordings depend on everything here, so none of it changes within a frame version.
"""

import dataclasses
import functools
import math

import numpy as np
import scipy.fft

from uwa_jax.modem.fixed_words import fixed_words
from uwa_jax.modem.ldpc import Ldpc
from uwa_jax.modem.modes import Mode
from uwa_jax.receivers.constellations import CONSTELLATIONS
from uwa_jax.scenario import Scenario

VERSION = 2
ROLL_OFF = 0.25


def spread_link(scenario: Scenario) -> Scenario:
    """The scenario's band, with the pulse and so the symbol period of these frames."""
    return dataclasses.replace(scenario, roll_off=ROLL_OFF)


class SpreadFrame:
    """Symbols have unit mean energy, and so have a frame's samples."""

    def __init__(self, mode: Mode) -> None:
        self.mode, self.length = mode, mode.n_samples
        self.code, self.constellation = Ldpc(mode.lifting), CONSTELLATIONS[mode.constellation]
        n_bits = mode.n_codewords * self.code.length
        self.n_bytes, self.n_data = n_bits // 16, n_bits // self.constellation.bits
        self._scrambler = (self._words("scrambler", n_bits) % 2).astype(np.uint8)
        self._interleaver = self._shuffle("interleaver", n_bits)
        self._order = self._shuffle("samples", self.length)
        self._unorder = np.argsort(self._order)
        self._data_slots, pilot_slots = np.split(self._shuffle("slots", self.length), [self.n_data])
        self._data_gain = math.sqrt((1 - mode.pilot_share) * self.length / self.n_data)
        known = CONSTELLATIONS["qpsk"].points[self._words("pilot", len(pilot_slots)) % 4]
        pilot_gain = math.sqrt(mode.pilot_share * self.length / len(known))
        self.pilot = self._spread(pilot_gain * known, pilot_slots)

    def samples(self, packet: bytes) -> np.ndarray:
        return self.pilot + self.to_samples(self.symbols(packet))

    def symbols(self, packet: bytes) -> np.ndarray:
        """Coded, scrambled, interleaved and mapped."""
        messages = np.unpackbits(np.frombuffer(packet, np.uint8)).reshape(self.mode.n_codewords, -1)
        coded = np.concatenate([self.code.encode(message) for message in messages])
        bits = (coded ^ self._scrambler)[self._interleaver].reshape(self.n_data, -1)
        return np.asarray(self.constellation.points[bits @ (1 << np.arange(bits.shape[1])[::-1])])

    def to_samples(self, symbols: np.ndarray) -> np.ndarray:
        """The data's part of the samples, for symbols along the last axis."""
        return self._spread(self._data_gain * symbols, self._data_slots)

    def to_symbols(self, samples: np.ndarray) -> np.ndarray:
        """The adjoint of `to_samples`."""
        slots = scipy.fft.fft(samples.take(self._unorder, axis=-1), norm="ortho")
        return np.asarray(self._data_gain * slots.take(self._data_slots, axis=-1))

    def to_codewords(self, llrs: np.ndarray) -> np.ndarray:
        """From LLRs by symbol, (n_data, bits), to (n_codewords, code length)."""
        plain = np.empty(llrs.size, np.float32)
        plain[self._interleaver] = llrs.ravel()
        return np.where(self._scrambler, -plain, plain).reshape(self.mode.n_codewords, -1)

    def from_codewords(self, llrs: np.ndarray) -> np.ndarray:
        """The inverse of `to_codewords`."""
        scrambled = np.where(self._scrambler, -llrs.ravel(), llrs.ravel())
        return scrambled[self._interleaver].reshape(self.n_data, -1)

    def _spread(self, symbols: np.ndarray, slots: np.ndarray) -> np.ndarray:
        every = np.zeros((*symbols.shape[:-1], self.length), np.complex64)
        every[..., slots] = symbols
        return np.asarray(scipy.fft.ifft(every, norm="ortho").take(self._order, axis=-1))

    def _words(self, purpose: str, count: int) -> np.ndarray:
        return fixed_words(f"{self.mode.name} {purpose}", count)

    def _shuffle(self, purpose: str, count: int) -> np.ndarray:
        return np.argsort(self._words(purpose, count), kind="stable")


@functools.cache
def frame_of(mode: Mode) -> SpreadFrame:
    return SpreadFrame(mode)
