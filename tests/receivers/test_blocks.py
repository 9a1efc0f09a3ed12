"""The building blocks on any matrix, at any level, under any transformation."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import uwa_jax as uwa
from tests import plain

RNG = np.random.default_rng(0)
H = plain.complex_normal(RNG, 10, 6) / np.sqrt(10)
RECEIVED = plain.complex_normal(RNG, 10)
WAVEFORMS = {
    "scaled": 4 * plain.unitary(6),
    "skewed": plain.complex_normal(RNG, 6, 6),
    "tall": plain.unitary(6)[:, :3],
    "wide": plain.complex_normal(RNG, 6, 12),
}


@pytest.mark.parametrize("name", WAVEFORMS)
def test_any_matrix_gets_its_true_mse_and_llrs(name):
    F = WAVEFORMS[name]
    estimate, mse = plain.lmmse(H, F, RECEIVED[:, None], 0.1)
    np.testing.assert_allclose(uwa.symbol_mse(H, F, 0.1), mse, rtol=1e-3)
    assert uwa.fairness(uwa.symbol_mse(H, F, 0.1)) == pytest.approx(plain.fairness(mse), 1e-2)
    llrs = -np.sqrt(8) * np.hstack([estimate.real, estimate.imag]) * (1 / mse[:, None] - 1)
    np.testing.assert_allclose(uwa.demodulate(H, F, RECEIVED, 0.1), llrs, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("receiver", ["lmmse", "zf", "ep"])
def test_a_tall_waveform_carries_its_bits(receiver):
    F, bits = WAVEFORMS["skewed"][:, :3], np.array([[0, 1], [1, 1], [1, 0]])
    llrs = uwa.demodulate(H, F, H @ uwa.modulate(bits, F), 1e-3, receiver)
    np.testing.assert_array_equal(llrs < 0, bits)


@pytest.mark.parametrize("level", [1e-3, 30, 1000])
def test_symbol_mse_is_right_at_any_level(level):
    small, F = uwa.load_scenario("small"), uwa.load_waveform("haar", 32)
    for key in jax.random.split(jax.random.key(0), 50):
        loud = level * uwa.channel_matrix(uwa.sample_paths(key, small), small)
        expected = plain.symbol_mse(loud, F, 0.01)
        np.testing.assert_allclose(uwa.symbol_mse(loud, F, 0.01), expected, rtol=2e-2)


@pytest.mark.parametrize("receiver", ["lmmse", "zf", "ep", None])
def test_the_gradient_is_right_where_singular_values_coincide(receiver):
    F, direction, eye = plain.unitary(6), plain.unitary(6, 1), np.eye(6)

    def along(step):
        channel, variance = eye + step * direction, 1 + step
        if receiver is None:
            return uwa.symbol_mse(channel, F, variance)[0]
        return uwa.demodulate(channel, F, 0.3 * RECEIVED[:6], variance, receiver)[0, 0]

    slope = (along(jnp.float32(0.005)) - along(jnp.float32(-0.005))) / 0.01
    assert jax.jit(jax.grad(along))(jnp.float32(0)) == pytest.approx(float(slope), 2e-2)


def test_symbol_mse_has_a_second_derivative():
    curvature = jax.hessian(lambda variance: uwa.symbol_mse(np.eye(2), np.eye(2), variance)[0])
    assert curvature(0.5) == pytest.approx(-2 / 1.5**3, 1e-4)


@pytest.mark.slow
def test_a_batch_of_large_factorisations_returns_with_its_gradient():
    script = """
import jax, numpy as np, uwa_jax as uwa
H, F, variances = np.eye(320, 256), np.eye(256), np.geomspace(1e-6, 1, 16)
mse = jax.jit(jax.vmap(lambda v: uwa.symbol_mse(H, F, v).mean()))
np.testing.assert_allclose(mse(variances), variances / (1 + variances), rtol=1e-3)
slopes = jax.jit(jax.grad(lambda v: mse(v).sum()))(variances)
np.testing.assert_allclose(slopes, (1 + variances) ** -2, rtol=1e-3)
def both(H):
    return uwa.demodulate(H, F, H[:, 0], 0.1).sum() + uwa.demodulate(2 * H, F, H[:, 0], 0.1).sum()
assert np.isfinite(jax.jit(jax.vmap(jax.grad(both)))(H * variances[-8:, None, None])).all()
"""
    two_threads = os.environ | {"PJRT_NPROC": "2"}
    subprocess.run([sys.executable, "-c", script], env=two_threads, check=True, timeout=240)
