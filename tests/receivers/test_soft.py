import jax
import numpy as np
import pytest
from scipy import special

import uwa_jax as uwa
from tests import jobs, plain

LINK = uwa.load_scenario("small")


@pytest.mark.parametrize(
    ("receiver", "constellation", "bits", "variance"),
    [("lmmse", "16qam", 4, 0.05), ("ep", "qpsk", 2, 0.3)],
)
def test_llrs_are_the_true_odds(receiver, constellation, bits, variance):
    rng, F = np.random.default_rng(0), uwa.load_waveform("haar", 32)
    sent = rng.integers(2, size=(600, 32, bits))
    H = plain.complex_normal(rng, 40, 32) / np.sqrt(40)
    received = jax.vmap(lambda block: uwa.modulate(block, F, constellation))(sent) @ H.T
    received += np.sqrt(variance) * plain.complex_normal(rng, 600, 40)
    soft = jax.vmap(lambda r: uwa.demodulate(H, F, r, variance, receiver, constellation))
    llrs = np.asarray(jax.jit(soft)(received))
    wrong, doubt = (llrs < 0) != sent, special.expit(-abs(llrs))
    assert 0.01 < wrong.mean() == pytest.approx(doubt.mean(), 0.15)


@pytest.mark.parametrize("constellation", ["bpsk", "8psk", "64qam"])
@pytest.mark.slow
def test_ep_lies_between_lmmse_and_the_matched_filter_bound(constellation):
    settings = {"snr_db": "0:10:40", "channels": 256, "blocks": 4, "analysis_channels": 0}
    rows = uwa.evaluate(
        LINK, ["ofdm", "haar"], receivers="lmmse,ep", constellation=constellation, **settings
    ).rows
    linear, ep = ([row for row in rows if row.receiver == name] for name in ("lmmse", "ep"))
    for before, after in zip(linear, ep, strict=True):
        assert after.bit_errors <= 1.01 * before.bit_errors + 3
        assert after.ber_high > after.ber_matched_filter > 0 or after.snr_db >= 20
        assert before.ber_matched_filter is None
    assert min(a.bit_errors / b.bit_errors for b, a in zip(linear, ep, strict=True) if b.ber) < 0.7


@pytest.mark.slow
def test_the_bound_is_reached_on_a_flat_channel():
    flat = uwa.load_scenario(jobs.SCENARIO, n_paths=1, mean_path_gap_s=0, max_speed_knots=0)
    (row,) = uwa.evaluate(flat, ["haar"], receivers="ep", snr_db=5, channels=4000).rows
    assert row.ber == pytest.approx(row.ber_matched_filter, 0.04)
    assert row.ber_predicted == pytest.approx(row.ber, 0.1)


def test_bits_of_the_wrong_shape_are_a_value_error():
    with pytest.raises(ValueError, match=r"expected \(32, 2\)"):
        uwa.modulate(np.zeros(64, int), np.eye(32))
