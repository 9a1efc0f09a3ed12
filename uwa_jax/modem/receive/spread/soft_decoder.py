"""Soft decisions on a frame's symbols, by sum-product decoding that goes on from round to round."""

from typing import NamedTuple

import numpy as np

from uwa_jax.modem.spread_frame import SpreadFrame

# float32 cannot tell tanh of half of this from 1.
_SURE = 15.0
_TINY = 1e-12


class Belief(NamedTuple):
    """Each symbol's mean, and their common variance."""

    mean: np.ndarray
    variance: float


class SoftDecoder:
    def __init__(self, frame: SpreadFrame) -> None:
        self._frame, self._points = frame, frame.constellation.points
        shifts = np.arange(frame.constellation.bits)[::-1, None]
        self._ones = ((np.arange(len(self._points)) >> shifts) & 1).astype(np.float32)
        # The codewords side by side, each with its spare bit, are one code.
        self._shape = frame.mode.n_codewords, frame.code.length + 1
        starts = self._shape[1] * np.arange(self._shape[0])
        self._checks = np.hstack([frame.code.checks + start for start in starts])
        self._replies = np.zeros(self._checks.shape, np.float32)
        self._advice = np.zeros(self._shape, np.float32)
        self._total = np.zeros(self._advice.size, np.float32)

    @property
    def unmet_share(self) -> float:
        """Of the parity checks: 0 at a codeword, and a half for random bits."""
        return float(np.logical_xor.reduce(self._total[self._checks] < 0).mean())

    @property
    def packet(self) -> bytes:
        return np.packbits(self._total.reshape(self._shape)[:, : self._shape[1] // 2] < 0).tobytes()

    def iterate(self, seen: Belief, iterations: int) -> None:
        """Takes the equaliser's new estimates, and stops early at a codeword."""
        llrs = self._frame.to_codewords(self._bit_llrs(seen))
        channel = np.pad(llrs, ((0, 0), (0, 1)), constant_values=1e9).ravel()
        self._total = channel + self._advice.ravel()
        for _ in range(iterations):
            halves = np.tanh(np.clip(self._total[self._checks] - self._replies, -_SURE, _SURE) / 2)
            halves = np.copysign(np.maximum(np.abs(halves), 1e-5), halves)
            others = np.clip(halves.prod(axis=0) / halves, -1 + 1e-6, 1 - 1e-6)
            self._replies = 2 * np.arctanh(others)
            sums = np.bincount(self._checks.ravel(), self._replies.ravel(), len(channel))
            self._advice = sums.astype(np.float32).reshape(self._shape)
            self._total = channel + self._advice.ravel()
            if not self.unmet_share:
                return

    def posterior(self, seen: Belief) -> Belief:
        """From the estimates and the code together."""
        chance = self._chances(seen, self._bit_advice())
        chance /= chance.sum(axis=0)
        mean = self._points @ chance
        energy = np.abs(self._points) ** 2 @ chance
        return Belief(mean, max(float(np.mean(energy - np.abs(mean) ** 2)), 1e-6))

    def _bit_advice(self) -> np.ndarray:
        return self._frame.from_codewords(self._advice[:, :-1]).T

    def _bit_llrs(self, seen: Belief) -> np.ndarray:
        """Of each bit, given the code's advice on the other bits of its symbol."""
        advice = np.clip(self._bit_advice(), -_SURE / 3, _SURE / 3)
        chance = self._chances(seen, advice)
        odds = ((1 - self._ones) @ chance + _TINY) / (self._ones @ chance + _TINY)
        return np.asarray((np.log(odds) - advice).T)

    def _chances(self, seen: Belief, advice: np.ndarray) -> np.ndarray:
        """Of each point, unscaled: (points, symbols)."""
        distance = np.abs(seen.mean - self._points[:, None]) ** 2
        score = -distance / np.float32(seen.variance) - self._ones.T @ advice
        return np.asarray(np.exp(np.maximum(score - score.max(axis=0), -60)))
