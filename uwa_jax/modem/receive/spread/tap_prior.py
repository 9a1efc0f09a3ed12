"""What a frame teaches about its taps: how strong they are at each delay, and how fast they fade.

Each tap is one of a few kinds: a power level and a Gaussian Doppler spectrum. The chance of each
level is learned from the taps at nearby delays, and that of each spectrum from all of them.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.ndimage

# Shares of a hydrophone's power, 6 dB apart.
_LEVELS = 0.6 * 4.0 ** -np.arange(10)[::-1]
# Standard deviations of the Doppler spectra, in cycles a frame.
_SPREADS = np.array([0.04, 0.17, 0.45, 1.1, 2.6])
# At first, each level is this many times rarer than the one below.
_RARITY = 2.5
_NEIGHBOURS = 48
_LEAST_CHANCE = 2e-5
_SPECTRUM_POINTS = 96


class Denoised(NamedTuple):
    """Coefficients, (hydrophones, terms, delays), and the error of each tap, summed over terms."""

    mean: np.ndarray
    variance: np.ndarray


def cosines(terms: int, time: np.ndarray) -> np.ndarray:
    """The basis of a tap's course, of unit power over times from 0 to 1: (terms, times)."""
    basis = np.sqrt(2) * np.cos(np.pi * np.arange(terms)[:, None] * time)
    basis[0] = 1
    return basis.astype(np.float32)


@functools.cache
def _spectra(terms: int) -> np.ndarray:
    """The power that each spectrum puts in each term: (spectra, terms)."""
    points = max(_SPECTRUM_POINTS, 4 * terms)
    time = (np.arange(points) + 0.5) / points
    correlation = np.exp(-2 * (np.pi * _SPREADS[:, None, None] * (time[:, None] - time)) ** 2)
    basis = cosines(terms, time) / points
    return np.maximum(np.sum(basis @ correlation * basis, axis=2), 0)


class TapPrior:
    def __init__(self, hydrophones: int, terms: int, delays: int) -> None:
        self._variances = (_spectra(terms)[:, None] * _LEVELS[:, None]).reshape(-1, terms)
        first = _RARITY ** -np.arange(len(_LEVELS), dtype=np.float32)
        self._of_level = np.tile((first / first.sum())[:, None], (hydrophones, 1, delays))
        self._of_spectrum = np.full(len(_SPREADS), 1 / len(_SPREADS), np.float32)
        self.spread_cycles = 0.0

    def denoise(self, seen: np.ndarray, noise: np.ndarray) -> Denoised:
        """From the coefficients plus noise of each hydrophone's variance. It learns as it goes."""
        total = self._variances + noise[:, None, None]
        power = np.abs(seen) ** 2
        fit = -(1 / total).astype(np.float32) @ power
        fit -= np.log(total / noise[:, None, None]).sum(axis=2, keepdims=True).astype(np.float32)
        fit -= fit.max(axis=1, keepdims=True)
        likelihood = np.exp(np.maximum(fit, -40, out=fit), out=fit)
        chance = self._learn(likelihood.reshape(len(seen), len(_SPREADS), len(_LEVELS), -1), noise)
        shrink = (self._variances / total).astype(np.float32).swapaxes(1, 2)
        chance = chance.reshape(fit.shape)
        gain = shrink @ chance
        doubt = np.maximum(shrink**2 @ chance - gain**2, 0)
        variance = noise[:, None] * gain.sum(axis=1) + (doubt * power).sum(axis=1)
        return Denoised(gain * seen, variance.astype(np.float32))

    def _learn(self, likelihood: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """One step of expectation maximisation. Gives the chance of each kind for each tap."""
        chance = likelihood * self._of_spectrum[:, None, None]
        chance *= self._of_level[:, None]
        chance /= chance.sum(axis=(1, 2), keepdims=True)
        nearby = scipy.ndimage.uniform_filter1d(chance.sum(axis=1), _NEIGHBOURS)
        self._of_level = np.maximum(nearby, _LEAST_CHANCE)
        # Only taps that stand out of the noise say how fast they fade.
        by_kind = chance.sum(axis=3)
        telling = (_LEVELS / (_LEVELS + 2 * noise[:, None]))[:, None] ** 2
        votes = (by_kind * telling).sum(axis=(0, 2)) + 0.1
        self._of_spectrum = (votes / votes.sum()).astype(np.float32)
        powers = (by_kind * telling * _LEVELS).sum(axis=(0, 2)) + 1e-30
        self.spread_cycles = float(np.average(_SPREADS, weights=powers))
        return chance
