import pytest

import uwa_jax as uwa

LINK = uwa.load_scenario("small", n_symbols=64, n_guard=16, n_paths=4, mean_path_gap_s=6e-4)


@pytest.mark.slow
def test_a_code_helps_above_its_threshold_and_an_estimate_costs_a_little():
    job = {"snr_db": "3,12", "channels": 6, "analysis_channels": 0}
    weak, strong = uwa.evaluate(LINK, "haar", code="ldpc", csi="estimated", **job).rows
    assert weak.bits == 6 * 1008 and 0 < weak.ber_perfect_csi < weak.ber
    assert strong.ber < strong.ber_uncoded / 10
    known = uwa.evaluate(LINK, "haar", code="ldpc", **job).rows[1]
    assert 0 < known.ber_uncoded == pytest.approx(strong.ber_uncoded, 0.5)
    assert known.ber < known.ber_uncoded / 10
