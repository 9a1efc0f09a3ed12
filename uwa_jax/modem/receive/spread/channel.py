"""What is known of the sea during one frame: fading taps, and stray paths beside them."""

import math

import numpy as np

from uwa_jax.modem import passband
from uwa_jax.modem.receive.spread.motion import Capture
from uwa_jax.modem.receive.spread.strays import Strays
from uwa_jax.modem.receive.spread.taps import Taps
from uwa_jax.scenario import Scenario

# Taps follow fading up to this share of the carrier: 9 Hz at 12.5 kHz.
_FASTEST_FADING = 7.2e-4
_LEAST_TERMS, _MOST_TERMS = 6, 48
# More coefficients than this for each sample sent could not be estimated anyway.
_MOST_COEFFICIENTS = 3
# Of the residual: the least that is taken as noise, once the data's part is taken away.
_LEAST_NOISE_SHARE = 0.05
# The correction for what decisions fitted of a row diverges as that nears all of it.
_MOST_LEVERAGE = 0.6


class Channel:
    """`previous` is the frame before, if that was decoded and came just before this one.

    `residual` is what each row holds beyond the samples last expected, and `noise` is the variance
    of all in it that is not the frame's own data.
    """

    def __init__(self, capture: Capture, link: Scenario, length: int, previous: np.ndarray) -> None:
        self._received, self._link = capture.samples, link
        rows = capture.samples.shape[1]
        delays = rows - length + 1
        self._previous = previous[-delays:]
        wanted = (
            2 * _FASTEST_FADING * passband.cycles_per_period(link) * (length + len(self._previous))
        )
        terms = np.clip(
            min(wanted, _MOST_COEFFICIENTS * length / delays), _LEAST_TERMS, _MOST_TERMS
        )
        self.taps = Taps(capture.samples, length, len(self._previous), math.ceil(terms))
        self.strays = [Strays(link, length, rows, capture.scale) for _ in capture.samples]
        self.residual, self.noise = self.taps.residual, self.taps.noise

    def sound(self, pilot: np.ndarray, data_power: float, steps: int) -> None:
        """The first estimate, to which the data is noise."""
        self._update(self._received, pilot, steps)
        doubt = self.taps.in_each_row(self.taps.variance) + _LEAST_NOISE_SHARE * self.taps.noise
        self.noise = np.maximum(self.taps.noise - data_power * self._gain, doubt)
        self.residual = self.taps.residual

    def refine(self, sent: np.ndarray, freedom: float, steps: int, seek_strays: bool) -> None:
        """A better one, against the frame's expected samples.

        Those were decided from these same rows, and have fitted `freedom` numbers' worth of their
        noise. Left in, that would make the noise seem lower and the taps stronger than they are.
        """
        heard, clarity = self.propagate(sent[None])[0], self._gain / self.noise
        misfit = self.residual + self.propagate(self._sent[None])[0] - heard
        leverage = np.minimum(freedom * clarity / (clarity.sum() + 1e-30), _MOST_LEVERAGE)
        swelling = freedom / ((clarity.sum() + 1e-30) * np.mean(np.abs(sent) ** 2))
        correction = leverage / (1 - leverage) * misfit - min(swelling, _MOST_LEVERAGE) * heard
        correction = correction.astype(np.complex64)
        self._update(self._received + correction, sent, steps, misfit if seek_strays else None)
        self.noise = (self.taps.noise * (1 - leverage)).astype(np.float32)
        self.residual = self.taps.residual - correction

    @property
    def has_strays(self) -> bool:
        return any(strays.paths for strays in self.strays)

    @property
    def stray_power(self) -> np.ndarray:
        """Of each hydrophone."""
        gains = ([path.gain for path in strays.paths] for strays in self.strays)
        return np.array([np.sum(np.abs(gain) ** 2) for gain in gains]) / self._received.shape[1]

    def propagate(self, samples: np.ndarray) -> np.ndarray:
        """From (batch, the frame's samples) to (batch, hydrophones, rows)."""
        heard = self.taps.propagate(samples)
        for phone, strays in enumerate(self.strays):
            if strays.paths:
                heard[:, phone] += [strays.matrix @ one for one in samples]
        return heard

    def match(self, rows: np.ndarray) -> np.ndarray:
        """The adjoint of `propagate`."""
        matched = self.taps.match(rows)
        for phone, strays in enumerate(self.strays):
            if strays.paths:
                matched += np.conj([strays.transposed @ one.conj() for one in rows[:, phone]])
        return matched

    @property
    def _gain(self) -> np.ndarray:
        """The power with which the frame arrives in each row."""
        return self.taps.in_each_row(self.taps.power) + self.stray_power[:, None].astype(np.float32)

    def _update(
        self, received: np.ndarray, sent: np.ndarray, steps: int, misfit: np.ndarray | None = None
    ) -> None:
        """New strays are sought in `misfit`, if it is given."""
        self._sent, for_taps = sent, received.copy()
        if misfit is not None or self.has_strays:
            shaped = passband.Shaped(sent, self._link.roll_off)
            for_strays = received - self.taps.propagate(sent[None])[0]
            for phone, strays in enumerate(self.strays):
                is_new = misfit is not None and strays.search(misfit[phone], shaped)
                for _ in range(1 + is_new):
                    strays.fit(for_strays[phone], shaped, float(self.noise[phone].mean()))
                for_taps[phone] -= strays.matrix @ sent
        self.taps.update(for_taps, np.concatenate([self._previous, sent]), steps)
