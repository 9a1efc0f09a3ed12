import numpy as np
import pytest

import uwa_jax as uwa
from uwa_jax.waveforms.catalogue import baselines


@pytest.mark.parametrize("n", [2, 7, 30, 64])
def test_baselines_fit_any_size(n):
    for name in baselines(n):
        F = uwa.load_waveform(name, n)
        assert F.dtype == np.complex64
        np.testing.assert_allclose(F.conj().T @ F, np.eye(n), atol=1e-5)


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
        ("siamese256", "256"),
    ],
)
def test_a_wrong_name_is_explained(name, cause):
    with pytest.raises(ValueError, match=cause):
        uwa.load_waveform(name, 32)
