import jax
import numpy as np
import pytest

from uwa_jax.modem.ldpc import Ldpc


@pytest.mark.parametrize("lifting", [24, 84])
def test_codewords_pass_their_checks_and_survive_noise_as_the_standard_code_does(lifting):
    code, rng = Ldpc(lifting), np.random.default_rng(0)
    messages = rng.integers(2, size=(40, 12 * lifting))
    words = np.asarray(jax.jit(jax.vmap(code.encode))(messages))
    assert not (np.pad(words, ((0, 0), (0, 1)))[:, code.checks].sum(axis=1) % 2).any()
    degrees = np.bincount(code.checks.ravel())[:-1:lifting]
    assert degrees.tolist() == [3, 3, 6, 3, 3, 6, 3, 6, 3, 6, 3, 6, 3] + [2] * 11
    decode = jax.jit(jax.vmap(code.decode))
    # Capacity at rate 1/2 is at Eb/N0 = 0.19 dB, and this code's waterfall near 2 dB.
    for ebn0_db, share_whole in ((-0.5, 0), (3, 1)):
        variance = 10 ** (-ebn0_db / 10)
        received = 1 - 2 * words + np.sqrt(variance) * rng.standard_normal(words.shape)
        assert (decode(2 * received / variance) == messages).all(axis=1).mean() == share_whole
