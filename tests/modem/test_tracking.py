import jax
import jax.numpy as jnp
import numpy as np

import uwa_jax as uwa
from uwa_jax.evaluation.frames import _through_paths
from uwa_jax.modem import estimation, tracking
from uwa_jax.modem.frame import Frame


def test_two_paths_that_the_pilot_took_for_one_are_told_apart():
    frame, rng = Frame(uwa.load_scenario("small", n_symbols=64)), np.random.default_rng(0)
    F = jnp.asarray(uwa.load_waveform("haar", 64))
    sent = frame.samples(F, frame.constellation.points[rng.integers(4, size=(64, frame.n_blocks))])
    scales = jnp.float32([1e-3, 1.1e-3])
    true = estimation.Estimate(jnp.complex64([0.8, 0.4]), jnp.float32([20, 20]), scales)
    received = _through_paths(frame, true, sent)
    received += 0.1 * np.array([1, 1j]) @ rng.standard_normal((2, len(received)))
    merged = estimation.Estimate(*(jnp.zeros(4).at[0].set(v) for v in (1.2, 20, 1.033e-3)))
    merged = estimation.Sounding(merged._replace(gain=merged.gain + 0j), 1.4, jnp.float32(0.02))
    paths, decided = jax.jit(lambda: tracking.track(frame, F, received, merged))()
    strongest = np.argsort(-abs(paths.gain))[:2]
    np.testing.assert_allclose(paths.scale[strongest], scales, atol=1e-5)
    assert np.mean(abs(decided - sent) ** 2) < 0.02
