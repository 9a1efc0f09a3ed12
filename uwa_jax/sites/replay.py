"""A measured sea, replayed on audio. It uses none of the receiver's code."""

import numpy as np
import scipy
import scipy.fft
import scipy.ndimage

from uwa_jax.errors import InputError
from uwa_jax.sites.measured import Measured

# Silence after the audio, so that its end does not wrap round to its start.
_MARGIN = 2048


def through_measured(
    audio: np.ndarray, sample_rate_hz: float, sea: Measured, chance: np.ndarray
) -> np.ndarray:
    """A replay from the start time and hydrophone that two numbers in [0, 1) pick."""
    spread_s = sea.n_taps / sea.tap_rate_hz
    needed_s = 1.03 * (len(audio) / sample_rate_hz + spread_s)
    if needed_s > sea.duration_s:
        raise InputError(
            f"this audio needs {needed_s:.3g} s of a channel that has {sea.duration_s:.3g} s"
        )
    start_s = chance[0] * (sea.duration_s - needed_s)
    hydrophone = sea.hydrophones[int(chance[1] * len(sea.hydrophones))]
    heard_s = np.arange(int(needed_s / 1.01 * sample_rate_hz)) / sample_rate_hz
    time_s, phase = sea.tracked(hydrophone, start_s, (1 + sea.doppler_scale) * heard_s)

    # The taps act on baseband at their own rate, with weights that move between snapshots.
    analytic = scipy.signal.hilbert(audio, scipy.fft.next_fast_len(len(audio) + _MARGIN))
    baseband = analytic * np.exp(
        -2j * np.pi * sea.carrier_hz / sample_rate_hz * np.arange(len(analytic))
    )
    tap_times_s = np.arange(int(needed_s * sea.tap_rate_hz)) / sea.tap_rate_hz
    sent = _spline(baseband, tap_times_s * sample_rate_hz)
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(sent, (sea.n_taps - 1, 0)), sea.n_taps
    )
    convolved, step = np.zeros(len(sent), complex), max(2**21 // sea.n_taps, 2)
    for part in (slice(first, first + step) for first in range(0, len(sent), step)):
        weights, taps = sea.snapshots_for(hydrophone, start_s + tap_times_s[part])
        convolved[part] = np.sum(weights * (windows[part, ::-1] @ taps.T), axis=1)
    fine = scipy.signal.resample(convolved, 4 * len(convolved))
    phase += 2 * np.pi * sea.carrier_hz * (1 + sea.doppler_scale) * heard_s
    return np.asarray(
        (_spline(fine, 4 * time_s * sea.tap_rate_hz) * np.exp(1j * phase)).real, np.float32
    )


def _spline(values: np.ndarray, position: np.ndarray) -> np.ndarray:
    return np.asarray(scipy.ndimage.map_coordinates(values, [position], order=5))
