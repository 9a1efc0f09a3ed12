import tracemalloc

import jax
import numpy as np
import pytest
import scipy.io

import uwa_jax as uwa
from tests import plain
from tests.matlab import save_v73
from uwa_jax.formats import arrays, stack_file
from uwa_jax.formats.channel_file import read_links

H = plain.complex_normal(np.random.default_rng(0), 5, 12, 8).astype(np.complex64)
PLANES = np.stack([H.real, H.imag], axis=1)
WRITERS = {
    "plain.npy": lambda path: np.save(path, H),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(PLANES)),
    "stored.npz": lambda path: np.savez(path, snr=np.arange(3), channels=H),
    "packed.npz": lambda path: np.savez_compressed(path, H=PLANES, other=H),
    "v5.mat": lambda path: scipy.io.savemat(path, {"H": np.moveaxis(H, 0, 2)}),
    "H_train.mat": lambda path: save_v73(path, H_train=PLANES),
    "v73.mat": lambda path: save_v73(path, G=H),
}


@pytest.mark.parametrize("as_if_large", [False, True])
@pytest.mark.parametrize("name", WRITERS)
def test_each_layout_is_read_back(name, as_if_large, tmp_path, monkeypatch):
    if as_if_large:
        monkeypatch.setattr(arrays, "_MAX_UNPACKED_BYTES", 0)
        monkeypatch.setattr(stack_file, "_SLAB_BYTES", 1500)
    WRITERS[name](tmp_path / name)
    stack = read_links(tmp_path / name, (12, 8) if name == "v5.mat" else (320, 256))
    np.testing.assert_array_equal([stack.read(k) for k in range(stack.count)], H)


def test_a_matlab_stack_whose_count_could_be_either_axis_is_not_guessed(tmp_path):
    WRITERS["v5.mat"](tmp_path / "v5.mat")
    with pytest.raises(ValueError, match="give --n_symbols and --n_guard"):
        uwa.load_channels(tmp_path / "v5.mat")


@pytest.mark.slow
def test_13_gb_is_not_loaded(tmp_path):
    shape = (20_000, 2, 320, 256)
    sparse = np.lib.format.open_memmap(tmp_path / "H.npy", "w+", np.float32, shape)
    sparse[0, 0, :256] = np.eye(256)
    del sparse
    tracemalloc.start()
    site = uwa.load_channels(tmp_path / "H.npy")
    assert site.matrix(jax.random.key(0)).shape == (320, 256)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8


@pytest.mark.parametrize(
    ("value", "scenario", "cause"),
    [
        (H, "small", "n_symbols must be 8"),
        (H * np.nan, None, "not finite"),
        (np.ones((9, 3, 3, 3, 3)), None, "its shape"),
        (np.eye(8), None, "holds a waveform"),
        (np.array([print]), None, "pickles"),
    ],
)
def test_a_bad_stack_is_refused(value, scenario, cause, tmp_path):
    np.save(tmp_path / "bad.npy", value)
    with pytest.raises(ValueError, match=f"bad.npy: .*{cause}"):
        uwa.load_channels(tmp_path / "bad.npy", scenario)
