import numpy as np
import pytest

import uwa_jax as uwa
from uwa_jax.waveforms.catalogue import all_but_chirps, baselines


@pytest.mark.parametrize("n", [2, 7, 30, 256])
def test_every_waveform_is_unitary_and_always_the_same(n):
    shipped = ["siamese256", "uwa256"] if n == 256 else []
    for name in [*baselines(n), *all_but_chirps(n), f"otfs:{n}x1", "afdm:3", "afdm:-2.5", *shipped]:
        F = uwa.load_waveform(name, n)
        assert F.dtype == np.complex64 and np.array_equal(F, uwa.load_waveform(name, n))
        np.testing.assert_allclose(F.conj().T @ F, np.eye(n), atol=1e-5)


@pytest.mark.parametrize("n", [8, 9])
def test_chirps_have_their_formulas(n):
    m, k = np.indices((n, n))
    fresnel = np.exp(-1j * np.pi / 4 + 1j * np.pi * (m + n % 2 / 2 - k) ** 2 / n) / np.sqrt(n)
    np.testing.assert_allclose(uwa.load_waveform("ocdm", n), fresnel.conj().T, atol=1e-6)
    chirp = np.exp(2j * np.pi * (3 / (2 * n) * m**2 + m * k / n)) / np.sqrt(n)
    np.testing.assert_allclose(uwa.load_waveform("afdm:3", n), chirp, atol=1e-6)


def test_otfs_otsm_and_ifdm():
    assert np.array_equal(uwa.load_waveform("otfs:2x4", 8), uwa.load_waveform("oddm:2x4", 8))
    walsh = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, -1, 1], [1, -1, 1, -1]]) / 2
    assert np.array_equal(uwa.load_waveform("otsm:2x4", 8), np.kron(walsh, np.eye(2)))
    order = [6, 2, 1, 7, 3, 0, 5, 4]
    assert np.array_equal(uwa.load_waveform("ifdm", 8), uwa.load_waveform("ofdm", 8)[order])


def test_ofdm_and_oddm_are_the_inverse_dft():
    k = np.arange(4)
    idft = np.exp(2j * np.pi * np.outer(k, k) / 4) / 2
    np.testing.assert_allclose(uwa.load_waveform("OFDM", 4), idft, atol=1e-7)
    np.testing.assert_allclose(
        uwa.load_waveform("oddm:3x4", 12), np.kron(idft, np.eye(3)), atol=1e-7
    )


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("ofmd", "'ofdm'"),
        ("oddm:8x8", "oddm:8x4"),
        ("sc:2", "nothing after"),
        ("afdm", "chirp rate"),
        ("siamese256", "256"),
    ],
)
def test_a_wrong_name_is_explained(name, cause):
    with pytest.raises(ValueError, match=cause):
        uwa.load_waveform(name, 32)
