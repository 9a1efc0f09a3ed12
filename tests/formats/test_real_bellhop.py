"""Files that BELLHOP wrote. `bellhop.exe NAME`, from aubellhop 0.2.1, makes each from its .env."""

from pathlib import Path

import numpy as np
import pytest

from uwa_jax.formats.bellhop import read_arrivals, record_marker

FOLDER = Path(__file__).parent / "bellhop"


def paths(name):
    arrivals = read_arrivals(FOLDER / name)
    (link,), gains = arrivals.links, arrivals.path_gains(0, 12_500)
    return gains[gains != 0], link.delay_s.real[gains != 0], link.doppler[gains != 0]


def test_binary_and_text_files_of_one_link_agree():
    assert record_marker(FOLDER / "binary.arr") and not record_marker(FOLDER / "text.arr")
    text, binary = paths("text.arr"), paths("binary.arr")
    for found, expected in zip(binary, text, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-3)
    assert abs(20 * np.log10(abs(binary[0].sum() / text[0].sum()))) < 0.007


@pytest.mark.parametrize("name", ["text.arr", "binary.arr", "gaussian.arr"])
def test_the_paths_are_those_of_the_method_of_images(name):
    """From 10 m to 17 m deep, 300 m apart in 30 m of water. Gaussian beams write 60 rows."""
    heights_m = np.sort([abs(60 * k + side * 10 - 17) for k in range(-2, 3) for side in (-1, 1)])
    lengths_m = np.hypot(300, heights_m[:9])
    gains, delay_s, cosine = paths(name)
    np.testing.assert_allclose(delay_s, lengths_m / 1500, atol=1e-6)
    np.testing.assert_allclose(cosine, 300 / lengths_m, atol=1e-3)
    # The first two miss the bottom, and lose 0.5 dB to the water.
    np.testing.assert_allclose(abs(gains[:2]), 0.94 / lengths_m[:2], rtol=0.01)
