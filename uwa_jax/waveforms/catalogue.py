"""Waveforms by name. Column k of a matrix is the block of samples that carries symbol k."""

import re
from collections.abc import Callable
from importlib import resources

import numpy as np

from uwa_jax.errors import InputError, unknown


def ofdm(n: int) -> np.ndarray:
    """The unitary inverse DFT."""
    return np.fft.ifft(np.eye(n), norm="ortho")


def oddm(delay_bins: int, doppler_bins: int) -> np.ndarray:
    """IDFT_K ⊗ I_M, as in the scripts of Wang et al. (2025)."""
    return np.kron(ofdm(doppler_bins), np.eye(delay_bins))


def haar(n: int) -> np.ndarray:
    """One fixed draw from the uniform distribution over unitary matrices."""
    # RandomState's stream is frozen, so the name means one matrix in every NumPy version.
    real, imaginary = np.random.RandomState(0).standard_normal((2, n, n))
    q, r = np.linalg.qr(real + 1j * imaginary)
    return q * np.sign(np.diagonal(r).real)


_PLAIN: dict[str, Callable[[int], np.ndarray]] = {"ofdm": ofdm, "sc": np.eye, "haar": haar}
_GRIDDED: dict[str, Callable[[int, int], np.ndarray]] = {"oddm": oddm}
_SHIPPED = ("siamese256",)
NAMES = (*_PLAIN, *_GRIDDED, *_SHIPPED)


def is_named(text: str) -> bool:
    return text.partition(":")[0].strip().lower() in NAMES


def named_waveform(text: str, n_symbols: int) -> np.ndarray:
    """The complex64 matrix for a name such as `ofdm` or `oddm:64x4`.

    >>> named_waveform("oddm:2x2", 4).shape
    (4, 4)
    """
    family, colon, argument = (part.strip() for part in text.lower().partition(":"))
    if family in _GRIDDED:
        matrix = _GRIDDED[family](*_grid(family, argument, n_symbols))
    elif family not in NAMES:
        raise unknown("waveform", family, NAMES)
    elif colon:
        raise InputError(f"waveform {text!r} takes nothing after its name: use {family!r}")
    elif family in _PLAIN:
        matrix = _PLAIN[family](n_symbols)
    else:
        matrix = _shipped(family, n_symbols)
    return matrix.astype(np.complex64)


def baselines(n_symbols: int) -> list[str]:
    """The paper's three baselines, in shapes that fit, and a random unitary.

    >>> baselines(32)
    ['ofdm', 'sc', 'oddm:8x4', 'haar']
    """
    grid = _paper_grid(n_symbols)
    return ["ofdm", "sc", *([f"oddm:{grid}"] if grid else []), "haar"]


def _paper_grid(n_symbols: int) -> str | None:
    """The grid whose Doppler bins are nearest to the paper's four; a prime size has none."""
    divisors = [k for k in range(2, n_symbols) if n_symbols % k == 0]
    bins = min(divisors, key=lambda k: abs(k - 4), default=None)
    return f"{n_symbols // bins}x{bins}" if bins else None


def _grid(family: str, argument: str, n_symbols: int) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]{1,9}) *[x×] *([0-9]{1,9})", argument)
    if not match or int(match[1]) * int(match[2]) != n_symbols:
        raise InputError(
            f"waveform '{family}:{argument}' needs a grid MxK with M·K = n_symbols = {n_symbols}, "
            f"such as {family}:{_paper_grid(n_symbols) or f'{n_symbols}x1'}"
        )
    return int(match[1]), int(match[2])


def _shipped(name: str, n_symbols: int) -> np.ndarray:
    with (resources.files(__package__) / f"{name}.npz").open("rb") as file:
        matrix: np.ndarray = np.load(file)["F"]
    if len(matrix) != n_symbols:
        raise InputError(
            f"waveform {name!r} is for n_symbols = {len(matrix)}, not {n_symbols}: "
            "`uwa-jax train` makes one of any size"
        )
    return matrix
