"""Paths whose Doppler scale is too far from the strongest's for the taps to follow."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.sparse

from uwa_jax.channel.pulse import raised_cosine_spectrum
from uwa_jax.modem import passband
from uwa_jax.modem.receive.spread.tap_prior import cosines
from uwa_jax.scenario import Scenario

# They are sought on this many samples at the frame's middle, at speeds half a turn apart.
_SEARCHED, _SPEED_STEP_CYCLES, _MOST_SPEEDS = 1024, 0.5, 1024
# Chance matches this well about once in a hundred searches.
_EVIDENCE = 16.5
_MOST_PATHS, _MOST_AT_ONCE = 24, 8
# Matches this close in delay, and in steps of speed, are one path.
_SAME_DELAY, _SAME_SPEED = 3, 6
_GAIN_TERMS = 3
_PULSE_REACH, _PULSE_STEPS = 6, 256


@dataclass
class Stray:
    """Row n gets gain[n]·s((1 + scale)·n − delay), where the gain holds the Doppler shift."""

    delay: float
    scale: float
    gain: np.ndarray


class Strays:
    """Those of one hydrophone. Scales are relative to the one that was taken out."""

    def __init__(self, link: Scenario, length: int, rows: int, taken_out: float) -> None:
        self._link, self._length, self._rows = link, length, np.arange(rows)
        self._cycles, fastest = passband.cycles_per_period(link), passband.fastest_scale(link)
        self._step = _SPEED_STEP_CYCLES / (max(self._cycles, 1) * _SEARCHED)
        count = min(2 * math.ceil(fastest / self._step) + 1, _MOST_SPEEDS)
        self._scales = np.linspace(-fastest, fastest, count) - taken_out
        self.paths: list[Stray] = []
        self.matrix = scipy.sparse.csr_array((rows, length), dtype=np.complex64)
        self.transposed = self.matrix.T

    def search(self, residual: np.ndarray, sent: passband.Shaped) -> bool:
        """Adds the paths that `residual` still shows, and says whether there were any."""
        first = (self._length - _SEARCHED) // 2
        heard = residual[first : len(residual) - first]
        size, delays = scipy.fft.next_fast_len(len(heard)), len(heard) - _SEARCHED
        offsets = np.arange(_SEARCHED) - _SEARCHED / 2
        drift = self._scales[:, None, None] * offsets
        times = self._length / 2 + offsets + drift - np.array([[0], [0.5]])
        replicas = sent.at(times) * passband.turn(self._cycles * drift)
        matches = scipy.fft.ifft(scipy.fft.fft(heard, size) * scipy.fft.fft(replicas, size).conj())
        chance = np.sum(np.abs(replicas[0, 0]) ** 2) * np.mean(np.abs(heard) ** 2) + 1e-30
        evidence = (np.abs(matches[..., :delays]) ** 2 / chance).swapaxes(1, 2)
        evidence, before = evidence.reshape(len(self._scales), -1), len(self.paths)
        while len(self.paths) < min(before + _MOST_AT_ONCE, _MOST_PATHS):
            speed, halves = map(int, np.unravel_index(evidence.argmax(), evidence.shape))
            if evidence[speed, halves] < _EVIDENCE:
                break
            speeds = slice(max(speed - _SAME_SPEED, 0), speed + _SAME_SPEED + 1)
            evidence[speeds, max(halves - 2 * _SAME_DELAY, 0) : halves + 2 * _SAME_DELAY + 1] = 0
            self.paths.append(self._sharpened(halves / 2, self._scales[speed], residual, sent))
        return len(self.paths) > before

    def fit(self, received: np.ndarray, sent: passband.Shaped, noise: float) -> None:
        """Least squares for the gains, and a Gauss-Newton step for the delays."""
        if not self.paths:
            return
        basis = cosines(_GAIN_TERMS, (self._rows + 0.5) / len(self._rows))
        turns = [passband.turn(self._cycles * path.scale * self._rows) for path in self.paths]
        columns = []
        for path, turn in zip(self.paths, turns, strict=True):
            times = self._times(path.delay, path.scale)
            slope = 2 * (sent.at(times + 0.25) - sent.at(times - 0.25))
            columns += [*(basis * (turn * sent.at(times))), turn * slope]
        design = np.array(columns)
        # The ridge keeps two paths that nearly coincide from growing huge and cancelling.
        normal = design.conj() @ design.T + 30 * noise * np.eye(len(design))
        solution = np.linalg.solve(normal, design.conj() @ received).reshape(len(self.paths), -1)
        for path, turn, (*gains, slope) in zip(self.paths, turns, solution, strict=True):
            path.delay -= float(np.clip((slope / gains[0]).real, -0.3, 0.3))
            path.gain = (turn * (np.array(gains) @ basis)).astype(np.complex64)
        self.matrix = self._matrix()
        self.transposed = self.matrix.T

    def _times(self, delay: float, scale: float) -> np.ndarray:
        return np.asarray((1 + scale) * self._rows - delay)

    def _sharpened(
        self, lag: float, scale: float, residual: np.ndarray, sent: passband.Shaped
    ) -> Stray:
        """The path at this lag in mid-frame, with its scale taken from the whole frame."""
        middle, size = self._length / 2 + lag, 16 * scipy.fft.next_fast_len(len(residual))
        replica = sent.at(self._times(lag + scale * middle, scale))
        spectrum = scipy.fft.fft(residual * replica.conj(), size)
        width = math.ceil(self._step * self._cycles * size)
        bins = round(scale * self._cycles * size) + np.arange(-width, width + 1)
        scale = bins[np.abs(spectrum.take(bins, mode="wrap")).argmax()] / (size * self._cycles)
        return Stray(lag + scale * middle, scale, np.zeros(len(residual), np.complex64))

    def _matrix(self) -> scipy.sparse.csr_array:
        frequency = np.fft.rfftfreq(8 * _PULSE_REACH * _PULSE_STEPS, 1 / _PULSE_STEPS)
        pulse = _PULSE_STEPS * np.fft.irfft(raised_cosine_spectrum(frequency, self._link.roll_off))
        near = np.arange(1 - _PULSE_REACH, _PULSE_REACH + 1)
        table = pulse[np.arange(_PULSE_STEPS)[:, None] - _PULSE_STEPS * near].astype(np.float32)
        times = np.array([self._times(path.delay, path.scale) for path in self.paths]).T
        whole, part = np.divmod(np.round(times * _PULSE_STEPS).astype(np.int32), _PULSE_STEPS)
        columns = whole[..., None] + near.astype(np.int32)
        entries = np.array([path.gain for path in self.paths]).T[..., None] * table[part]
        entries[(columns < 0) | (columns >= self._length)] = 0
        starts = columns[0].size * np.arange(len(self._rows) + 1, dtype=np.int32)
        parts = entries.ravel(), np.clip(columns, 0, self._length - 1).ravel(), starts
        return scipy.sparse.csr_array(parts, shape=self.matrix.shape)
