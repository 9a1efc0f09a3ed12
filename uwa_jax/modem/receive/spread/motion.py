"""From baseband to one frame's samples, with the platforms' motion taken out."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
from scipy import special

from uwa_jax.channel.pulse import raised_cosine_spectrum
from uwa_jax.modem import passband
from uwa_jax.modem.receive.spread.sync import segments_of
from uwa_jax.modem.spread_frame import SpreadFrame
from uwa_jax.scenario import Scenario

# Echoes are sought this far on either side of the strongest. Past half a frame they could not be
# told from the next frame's, which has the same pilot.
_REACH_S, _REACH_SHARE = 0.42, 0.45
_MOST_ACCELERATION_MPS2 = 2.5
_MOST_CHIRPS = 129
# The motion is judged on this many of the strongest taps, each at this many instants of the frame.
_TAPS, _INSTANTS, _SPECTRUM_SIZE = 16, 40, 160
_UPSAMPLING = 8
_QUIET_ROWS, _SILENT = 300, 1e-6
# Chance of taking one delay, or a run of this many, for an echo.
_FALSE_ECHO, _RUN = 1e-5, 32
# Echoes too weak for the pilot to show may lie this far outside those that it does.
_BEFORE_S, _AFTER_S, _AFTER_SHARE = 0.025, 0.04, 0.4


class Capture(NamedTuple):
    """(hydrophones, rows) at the symbol rate, each of unit power, and what that was before.

    Row `lead` is where the strongest echo starts, and the last rows are the latest echo's end.
    `quiet` is the least power shortly before the frame.
    """

    samples: np.ndarray
    power: np.ndarray
    quiet: np.ndarray
    lead: int
    scale: float


def reach(frame: SpreadFrame, link: Scenario) -> int:
    """In symbol periods."""
    return int(min(_REACH_S / link.symbol_period_s, _REACH_SHARE * frame.length))


def capture(
    frame: SpreadFrame,
    link: Scenario,
    baseband: np.ndarray,
    rate_hz: float,
    start: int,
    scale: float,
) -> Capture:
    """The frame whose strongest echo starts at `start` of baseband, with about this scale."""
    per_period, cycles = rate_hz * link.symbol_period_s, passband.cycles_per_period(link)
    fine = _matched(baseband, link, per_period, scale)
    lead = reach(frame, link)
    periods = np.arange(-lead, frame.length + lead)

    def sample(gained_cycles: np.ndarray) -> np.ndarray:
        heard = (periods - gained_cycles / cycles) / (1 + scale)
        samples = passband.between(fine, _UPSAMPLING * (start + per_period * heard))
        return np.asarray(samples * passband.turn(-gained_cycles))

    first = sample(np.zeros(len(periods)))
    time = periods / frame.length - 0.5
    shift, chirp = _motion(frame, link, _levelled(first)[0], time)
    steadied = sample(shift * time + chirp * time**2 / 2)
    early, late = _window(frame, link, _levelled(steadied)[0], lead)
    samples, power = _levelled(steadied[:, early : late + frame.length])
    quiet = _quiet(first[:, :lead], power)
    return Capture(samples, power, quiet, lead - early, scale + shift / (frame.length * cycles))


def _matched(baseband: np.ndarray, link: Scenario, per_period: float, scale: float) -> np.ndarray:
    """The matched filter's output, finely sampled, with the Doppler shift taken out first."""
    shift = scale * passband.cycles_per_period(link) / per_period
    size = scipy.fft.next_fast_len(baseband.shape[1])
    spectrum = scipy.fft.fft(baseband * passband.carrier(-shift, 0, baseband.shape[1]), size)
    pulse = raised_cosine_spectrum(scipy.fft.fftfreq(size, (1 + scale) / per_period), link.roll_off)
    return passband.upsampled(spectrum * np.sqrt(pulse).astype(np.float32), _UPSAMPLING)


def _levelled(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    power = np.mean(np.abs(samples) ** 2, axis=1)
    return samples / np.sqrt(np.maximum(power, 1e-30))[:, None], power


def _quiet(before: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Digital silence, as before a recording's start, says nothing of the noise."""
    parts = np.array_split(np.abs(before) ** 2, max(before.shape[1] // _QUIET_ROWS, 1), axis=1)
    levels = np.array([np.median(part, axis=1) / math.log(2) for part in parts])
    is_sound = np.array([np.quantile(part, 0.1, axis=1) > _SILENT * power for part in parts])
    return np.asarray(np.where(is_sound, levels, np.inf).min(axis=0))


def _profile(frame: SpreadFrame, samples: np.ndarray) -> np.ndarray:
    """Power by hydrophone and delay, summed over the pilot's segments. Chance gives 1 for each."""
    size, lags = scipy.fft.next_fast_len(samples.shape[1]), samples.shape[1] - frame.length + 1
    spectrum, profile = scipy.fft.fft(samples, size), np.zeros((len(samples), lags))
    running = np.cumsum(np.pad(np.abs(samples) ** 2, ((0, 0), (1, 0))), axis=1, dtype=float)
    for part in segments_of(frame):
        pilot = np.zeros(size, np.complex64)
        pilot[part] = frame.pilot[part] / np.linalg.norm(frame.pilot[part])
        match = scipy.fft.ifft(spectrum * scipy.fft.fft(pilot).conj())[:, :lags]
        beneath = (running[:, part[-1] + 1 :][:, :lags] - running[:, part[0] :][:, :lags]) / len(
            part
        )
        profile += np.abs(match) ** 2 / np.maximum(beneath, 1e-3)
    return profile


def _motion(
    frame: SpreadFrame, link: Scenario, samples: np.ndarray, time: np.ndarray
) -> tuple[float, float]:
    """The Doppler shift at the frame's middle and its change over the frame, in cycles a frame.

    The change is the one that leaves the strongest taps' common spectrum most concentrated.
    """
    profile = _profile(frame, samples)
    phones, lags = np.unravel_index(np.argsort(-profile, axis=None)[:_TAPS], profile.shape)
    rows = lags[:, None] + np.arange(frame.length)
    products = samples[phones[:, None], rows] * frame.pilot.conj()
    taps = products.reshape(len(lags), _INSTANTS, -1).sum(axis=2)
    times = time[rows].reshape(len(lags), _INSTANTS, -1).mean(axis=2)
    noise = np.sum(np.abs(products) ** 2) + 1e-30

    duration_s = frame.length * link.symbol_period_s
    most = _MOST_ACCELERATION_MPS2 / link.sound_speed_mps * link.carrier_hz * duration_s**2
    chirps = np.linspace(-most, most, min(2 * math.ceil(most) + 1, _MOST_CHIRPS))
    steadied = taps * passband.turn(-chirps[:, None, None] * times**2 / 2)
    spectra = np.sum(np.abs(scipy.fft.fft(steadied, _SPECTRUM_SIZE)) ** 2, axis=1) / noise
    best = np.argmin(np.log(spectra + 1).sum(axis=1))
    weight = np.maximum(spectra[best] - 1, 0) ** 2 + 1e-12
    shift = np.average(scipy.fft.fftfreq(_SPECTRUM_SIZE, 1 / _INSTANTS), weights=weight)
    return float(shift), float(chirps[best])


def _window(frame: SpreadFrame, link: Scenario, samples: np.ndarray, lead: int) -> tuple[int, int]:
    """The first and last delay worth estimating."""
    profile, terms = _profile(frame, samples), len(segments_of(frame))
    profile /= np.maximum(np.median(profile, axis=1, keepdims=True), 1e-9)
    total = profile.sum(axis=0) * special.gammainccinv(terms, 0.5)
    terms *= len(samples)
    runs = _RUN * scipy.ndimage.uniform_filter1d(total, _RUN)
    is_echo = total > special.gammainccinv(terms, _FALSE_ECHO)
    is_echo |= runs > special.gammainccinv(_RUN * terms, _FALSE_ECHO)
    is_echo[lead] = True
    first, last = np.flatnonzero(is_echo)[[0, -1]]
    spread = _AFTER_SHARE * (last - first)
    before = max(_BEFORE_S / link.symbol_period_s, spread / 2, _RUN)
    after = max(_AFTER_S / link.symbol_period_s, spread, _RUN)
    return max(int(first - before), 0), min(int(last + after), len(total) - 1)
