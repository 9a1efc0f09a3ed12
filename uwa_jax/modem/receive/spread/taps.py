"""The sea as fading taps, estimated by approximate message passing.

Tap l, at the time m when a sample is sent, is Σ_q c[q, l]·cos(πq(m + ½)/M), over
the M samples that reach the rows. Indexed by the time of sending, the whole channel is a few
convolutions.
"""

import numpy as np
import scipy.fft
import scipy.ndimage

from uwa_jax.modem.receive.spread.tap_prior import TapPrior, cosines

# The share of each step that replaces the last.
_DAMPING = 0.7
# The noise is followed over this many rows; and a burst, of this many times that, over fewer.
_NOISE_ROWS, _BURST_ROWS, _BURST = 384, 16, 2.5
# Of a hydrophone's unit power, and of the noise's median. Digital silence is not that good.
_LEAST_NOISE, _LEAST_NOISE_SHARE = 1e-3, 0.1
# The correction for a row's own part in its fit diverges as it nears 1.
_MOST_SELF_FIT = 0.85
# Terms that hold less than this share of the noise are left out of the operator.
_NEGLIGIBLE = 2e-3


class Taps:
    """Samples sent are the frame's, after `history` known ones that still ring into it.

    `residual` is what each row holds beyond a fit to all the other rows, and `noise` its variance.
    """

    def __init__(self, received: np.ndarray, length: int, history: int, terms: int) -> None:
        (hydrophones, self._rows), self._length, self._history = received.shape, length, history
        self._delays = self._rows - length + 1
        self._size = scipy.fft.next_fast_len(self._rows + history)
        self.span = history + length
        self._basis = cosines(terms, (np.arange(self.span) + 0.5) / self.span)
        self.prior = TapPrior(hydrophones, terms, self._delays)
        self.coefficients = np.zeros((hydrophones, terms, self._delays), np.complex64)
        self.variance = np.zeros((hydrophones, self._delays), np.float32)
        self.residual, self.noise = received, _noise_of(received)
        self._seen: np.ndarray | None = None
        self._responses = np.zeros((hydrophones, terms, self._size), np.complex64)
        self._used = self._responses[:, :1]

    @property
    def power(self) -> np.ndarray:
        """Of each tap's estimate: (hydrophones, delays)."""
        return np.asarray(np.sum(np.abs(self.coefficients) ** 2, axis=1))

    def update(self, received: np.ndarray, sent: np.ndarray, steps: int) -> None:
        """Refines the taps against the expected samples `sent`."""
        streams = scipy.fft.fft(self._basis * sent, self._size)
        conjugates, sent_power = streams.conj(), float(np.mean(np.abs(sent[self._history :]) ** 2))
        self._refit(received, streams, sent_power)
        for _ in range(steps):
            weight = 1 / self.noise
            evidence = sent_power * self.over_each_delay(weight)
            if self._history:
                # By delay l, the known samples reach the rows before l.
                evidence[:, 1:] += np.cumsum(weight[:, : self._delays - 1], axis=1)
            error = 1 / evidence
            matches = scipy.fft.ifft(self._spectrum(weight * self.residual)[:, None] * conjugates)
            seen = self.coefficients + error[:, None] * matches[..., : self._delays]
            if self._seen is not None:
                seen = self._seen + _DAMPING * (seen - self._seen)
            self._seen = seen
            # The prior takes one noise for all delays, so each delay is scaled to have it.
            usual = np.median(error, axis=1)
            stretch = np.sqrt(error / usual[:, None])
            mean, variance = self.prior.denoise(seen / stretch[:, None], usual)
            self.coefficients, self.variance = mean * stretch[:, None], variance * stretch**2
            self._responses = scipy.fft.fft(self.coefficients, self._size)
            self._refit(received, streams, sent_power)
        by_term = np.sum(np.abs(self.coefficients) ** 2, axis=2) / self.noise.mean(axis=1)[:, None]
        beyond = np.cumsum(by_term.max(axis=0)[::-1])[::-1]
        self._used = self._responses[:, : max(int(np.sum(beyond > _NEGLIGIBLE)), 1)]

    def propagate(self, samples: np.ndarray) -> np.ndarray:
        """H·samples, from (batch, the frame's samples) to (batch, hydrophones, rows)."""
        streams = scipy.fft.fft(samples[:, None] * self._own_basis, self._size)
        heard = np.sum(streams[:, None] * self._used, axis=2)
        return np.asarray(scipy.fft.ifft(heard, overwrite_x=True)[..., : self._rows])

    def match(self, rows: np.ndarray) -> np.ndarray:
        """The adjoint of `propagate`."""
        spectra = scipy.fft.fft(rows, self._size).conj()
        streams = scipy.fft.fft(np.sum(spectra[:, :, None] * self._used, axis=1), norm="forward")
        return np.asarray(np.sum(streams[..., : self._length] * self._own_basis, axis=1).conj())

    def over_each_delay(self, by_row: np.ndarray) -> np.ndarray:
        """For each delay, the sum over the rows that the frame reaches by it."""
        running = np.cumsum(np.pad(by_row, ((0, 0), (1, 0))), axis=1, dtype=float)
        return (running[:, self._length :] - running[:, : self._delays]).astype(np.float32)

    def in_each_row(self, by_delay: np.ndarray) -> np.ndarray:
        """For each row, the sum over the delays by which the frame reaches it."""
        running = np.cumsum(np.pad(by_delay, ((0, 0), (0, self._length - 1))), axis=1)
        running[:, self._length :] -= running[:, : -self._length].copy()
        return np.maximum(running, 0)

    @property
    def _own_basis(self) -> np.ndarray:
        return self._basis[: self._used.shape[1], self._history :]

    def _spectrum(self, rows: np.ndarray) -> np.ndarray:
        return np.asarray(scipy.fft.fft(np.pad(rows, ((0, 0), (self._history, 0))), self._size))

    def _refit(self, received: np.ndarray, streams: np.ndarray, sent_power: float) -> None:
        fitted = scipy.fft.ifft(np.sum(self._responses * streams, axis=1))
        doubt = sent_power * self.in_each_row(self.variance)
        if self._history:
            doubt[:, : self._delays - 1] += np.cumsum(self.variance[:, :0:-1], axis=1)[:, ::-1]
        self_fit = np.minimum(doubt / self.noise, _MOST_SELF_FIT)
        unexplained = received - fitted[:, self._history : self._history + self._rows]
        self.residual = unexplained + self_fit * self.residual
        self.noise = _noise_of(self.residual)


def _noise_of(residual: np.ndarray) -> np.ndarray:
    """Each row's variance, which rises at a dropout, a burst of noise or a neighbouring frame."""
    power = np.abs(residual) ** 2
    usual = scipy.ndimage.uniform_filter1d(power, _NOISE_ROWS)
    burst = scipy.ndimage.uniform_filter1d(power, _BURST_ROWS)
    floor = np.maximum(_LEAST_NOISE_SHARE * np.median(usual, axis=1, keepdims=True), _LEAST_NOISE)
    return np.asarray(np.maximum(np.where(burst > _BURST * usual, burst, usual), floor))
