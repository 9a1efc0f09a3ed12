"""Version 2 frames as audio, with the envelope's peaks limited."""

import math

import numpy as np
import scipy.fft

from uwa_jax.audio import Audio, require_length, to_peak
from uwa_jax.channel.pulse import raised_cosine_spectrum
from uwa_jax.modem import packets, passband
from uwa_jax.modem.modes import Mode
from uwa_jax.modem.spread_frame import ROLL_OFF, VERSION, frame_of, spread_link
from uwa_jax.scenario import Scenario

SILENCE_S = 0.02
# Symbol periods shaped at once, and more on each side, over which the ends' effects die away.
_PIECE, _MARGIN = 3584, 256
# Points in a period: for finding peaks, and for linear interpolation that is good to 60 dB.
_COARSE, _FINE = 4, 32
_PASSES = 24
# Filtering undoes about half of each cut, so each is made deeper.
_OVERSHOOT = 2.2
# The passes aim this far under the limit, which leaves next to nothing for the last, hard, cut.
_HEADROOM_DB = 0.15
# What the cuts may fill of the band's edge, in cycles a period.
_EDGE_WIDTH = 0.06


def duration_s(n_bytes: int, mode: Mode, scenario: Scenario) -> float:
    """Of the whole transmission of a message."""
    count = packets.frame_count(n_bytes, frame_of(mode).n_bytes)
    link = spread_link(scenario)
    return count * mode.n_samples * link.symbol_period_s + 2 * _lead_s(link)


def to_audio(data: bytes, mode: Mode, scenario: Scenario, sample_rate_hz: int) -> Audio:
    """The frames back to back between short silences, scaled to just under full scale."""
    link, frame = spread_link(scenario), frame_of(mode)
    passband.require_rate(link, sample_rate_hz)
    count = math.ceil(duration_s(len(data), mode, scenario) * sample_rate_hz)
    require_length(count)
    samples = np.concatenate([frame.samples(p) for p in packets.pack(data, frame.n_bytes, VERSION)])
    lead = _lead_s(link) / link.symbol_period_s
    samples = np.pad(samples, (math.ceil(lead) + _MARGIN, 0))
    offset, per_period = math.ceil(lead) - lead, sample_rate_hz * link.symbol_period_s
    audio = np.zeros(count, np.float32)
    for start in range(0, len(samples), _PIECE):
        first, last = (
            min(max(math.ceil((edge - offset) * per_period), 0), count)
            for edge in (start, start + _PIECE)
        )
        envelope = _limited(samples[start : start + _PIECE + 2 * _MARGIN], mode.peak_db)
        periods = np.arange(first, last) / per_period + offset - start + _MARGIN
        carrier = passband.carrier(link.carrier_hz / sample_rate_hz, first, last - first)
        audio[first:last] = (passband.between(envelope, _FINE * periods) * carrier).real
    return Audio(to_peak(audio), sample_rate_hz)


def _lead_s(link: Scenario) -> float:
    return max(SILENCE_S, passband.pulse_span(link) * link.symbol_period_s)


def _limited(samples: np.ndarray, peak_db: float) -> np.ndarray:
    """The pulse-shaped signal at `_FINE` points a period, with its peaks cut within the band."""
    length = _PIECE + 2 * _MARGIN
    frequency = scipy.fft.fftfreq(_COARSE * length, 1 / _COARSE)
    pulse = _COARSE * np.sqrt(raised_cosine_spectrum(frequency, ROLL_OFF))
    room = np.clip(((1 + ROLL_OFF) / 2 - np.abs(frequency)) / _EDGE_WIDTH, 0, 1)
    band = (_OVERSHOOT * np.sin(np.pi / 2 * room) ** 2).astype(np.float32)
    spectrum = np.tile(scipy.fft.fft(samples, length), _COARSE) * pulse.astype(np.float32)
    uncut = np.vdot(spectrum, spectrum).real + 1e-30
    for _ in range(_PASSES):
        # The cuts lower the mean power too, from 1.
        limit = math.sqrt(np.vdot(spectrum, spectrum).real / uncut * 10 ** (peak_db / 10)) or 1
        excess = _excess(scipy.fft.ifft(spectrum), limit * 10 ** (-_HEADROOM_DB / 20))
        spectrum -= band * scipy.fft.fft(excess)
    fine = passband.upsampled(spectrum, _FINE // _COARSE)
    return np.asarray(fine - _excess(fine, limit))


def _excess(signal: np.ndarray, limit: float) -> np.ndarray:
    return np.asarray(signal * (1 - limit / np.maximum(np.abs(signal), limit)))
