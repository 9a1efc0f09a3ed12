import jax
import numpy as np
import pytest
from scipy import stats

import uwa_jax as uwa
from uwa_jax.channel.noise import NOISES

KEYS = jax.random.split(jax.random.key(0), 4000)


def test_paths_follow_table_one():
    draw = jax.jit(jax.vmap(lambda key: uwa.sample_paths(key, uwa.Scenario())))
    amplitude, delay_s, scale = map(np.asarray, draw(KEYS))
    power = 10 ** (-2 * delay_s / (64 * 0.00033))
    power /= power.sum(axis=1, keepdims=True)
    greatest = 20 * 1852 / 3600 / 1500
    for samples, law in [
        (np.diff(delay_s, prepend=0), stats.expon(scale=0.001)),
        (amplitude / np.sqrt(power), stats.rayleigh(scale=np.sqrt(0.5))),
        (scale, stats.arcsine(-greatest, 2 * greatest)),
    ]:
        assert stats.kstest(samples.ravel(), law.cdf).pvalue > 0.01


@pytest.mark.parametrize(("name", "shared"), [("white", 0), ("authors", 0.5)])
def test_noise_has_unit_power_and_the_stated_correlation(name, shared):
    noise = np.asarray(jax.vmap(lambda key: NOISES[name](key, 4))(KEYS))
    expected = shared + (1 - shared) * np.eye(4)
    np.testing.assert_allclose(noise.conj().T @ noise / len(noise), expected, atol=0.06)
