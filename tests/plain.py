"""The formulas in float64 NumPy, written without the code under test."""

import numpy as np


def raised_cosine(t, roll_off):
    """The textbook form, with its limit where that is 0/0."""
    denominator = 1 - (2 * roll_off * t) ** 2
    singular = np.abs(denominator) < 1e-9
    window = np.cos(np.pi * roll_off * t) / np.where(singular, 1, denominator)
    return np.sinc(t) * np.where(singular, np.pi / 4, window)


def channel_matrix(paths, scenario):
    period = (1 + scenario.roll_off) / scenario.bandwidth_hz
    time = np.arange(scenario.n_symbols + scenario.n_guard)[:, None] * period
    sent = np.arange(scenario.n_symbols) * period
    H = 0
    for amplitude, delay, scale in zip(
        *(np.asarray(field).tolist() for field in paths), strict=True
    ):
        phase = np.exp(2j * np.pi * scenario.carrier_hz * (scale * time - delay))
        pulse = raised_cosine(((1 + scale) * time - delay - sent) / period, scenario.roll_off)
        H = H + amplitude * phase * pulse
    return H


def lmmse(H, F, received, variance):
    """The unbiased estimates, and each symbol's MSE."""
    HF = np.asarray(H, complex) @ F
    inverse = np.linalg.inv(HF.conj().T @ HF + variance * np.eye(HF.shape[1]))
    mse = variance * np.diag(inverse).real
    return inverse @ HF.conj().T @ received / (1 - mse[:, None]), mse


def symbol_mse(H, F, variance):
    return lmmse(H, F, np.zeros((len(H), 1)), variance)[1]


def fairness(mse):
    return np.sum((mse - mse.mean()) ** 2) / (len(mse) * mse.mean() ** 2)


def bit_errors(estimates, labels, points):
    decided = np.abs(estimates[..., None] - points).argmin(axis=-1)
    return np.bitwise_count(decided ^ np.asarray(labels))


def complex_normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def unitary(n, seed=0):
    return np.linalg.qr(complex_normal(np.random.default_rng(seed), n, n))[0]
