"""Peak-to-average power of the pulse-shaped signal: a transducer is limited by its peak."""

import numpy as np
import scipy.fft

from uwa_jax.channel.pulse import raised_cosine_spectrum

BLOCKS = 2000
OVERSAMPLING = 8
# The share of blocks whose peak exceeds the level that is quoted.
QUOTED_SHARE = 0.01


def block_peaks_db(F: np.ndarray, points: np.ndarray, roll_off: float) -> np.ndarray:
    """The peak envelope power of each of `BLOCKS` random blocks over the mean power, sorted.

    The mean is the expected one, over the block without its guard.
    """
    # Room for the pulse's tails, which would otherwise wrap round.
    length = scipy.fft.next_fast_len(len(F) + 64)
    frequency = scipy.fft.fftfreq(OVERSAMPLING * length, 1 / OVERSAMPLING)
    pulse = (OVERSAMPLING * raised_cosine_spectrum(frequency, roll_off)).astype(np.float32)
    rng, peaks = np.random.default_rng(0), []
    for _ in range(BLOCKS // 100):
        spectrum = scipy.fft.fft(rng.choice(points, (100, len(F))) @ F.T, length)
        signal = scipy.fft.ifft(np.tile(spectrum, OVERSAMPLING) * pulse)
        peaks.append(np.abs(signal).max(axis=1))
    return np.sort(20 * np.log10(np.concatenate(peaks)) - 10 * np.log10(1 - roll_off / 4))
