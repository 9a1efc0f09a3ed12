"""Arrays and tables as other tools write them, and files that are given by mistake."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.linalg

import uwa_jax as uwa
from tests import plain
from tests.matlab import save_v73
from uwa_jax.cli.main import execute
from uwa_jax.formats.channel_file import read_links

RNG = np.random.default_rng(0)
H_HAT = plain.complex_normal(RNG, 10, 2, 40)
PARAMS = {"fs_delay": 8000.0, "fs_time": 20.0, "fc": 12_000.0}
PHI = np.tile(2 * np.pi * 12_000 * 5e-4 * np.arange(16_000) / 8000, (2, 1))
SEA = {"h_hat": H_HAT, "params": PARAMS, "phi_hat": PHI}
ENV = (Path(__file__).parent / "bellhop/text.env").read_bytes()


def save_v5(path, **variables):
    scipy.io.savemat(path, variables)


def save_h5py(path, **variables):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            fields = value if isinstance(value, dict) else {"": value}
            for field, item in fields.items():
                file[f"{name}/{field}".rstrip("/")] = item


def save_octave(path, **variables):
    def store(group, values):
        for name, value in values.items():
            variable = group.create_group(name)
            variable.attrs["OCTAVE_NEW_FORMAT"] = 1
            if isinstance(value, dict):
                variable["type"] = np.bytes_("scalar struct")
                store(variable.create_group("value"), value)
            else:
                variable["type"] = np.bytes_("matrix" if np.ndim(value) else "scalar")
                variable["value"] = np.transpose(value)

    with h5py.File(path, "w") as file:
        store(file, variables)


def inspected(path, capsys):
    assert execute(["inspect", str(path), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("save", "variables"),
    [(save, {"channel": SEA, "seed": 1}) for save in (save_v5, save_v73, save_octave)]
    + [(save_octave, SEA), (save_h5py, SEA)]
    + [(save_h5py, SEA | {"h_hat": H_HAT.T, "phi_hat": PHI.T})],
)
def test_a_response_is_read_with_its_own_axes_and_track(save, variables, tmp_path, capsys):
    save(tmp_path / "sea.mat", **variables)
    links = read_links(tmp_path / "sea.mat", (40, 32))
    np.testing.assert_array_equal(links.taps(1, slice(3, 5)), H_HAT[:, 1, 3:5].T)
    facts = inspected(tmp_path / "sea.mat", capsys)
    assert facts["track"] == "phi_hat" and facts["doppler_scale"] == pytest.approx(5e-4)


@pytest.mark.parametrize("save", [save_h5py, save_v73, save_octave])
def test_a_waveform_in_hdf5_is_not_transposed(save, tmp_path):
    F, _ = np.linalg.qr(plain.complex_normal(RNG, 8, 8))
    save(tmp_path / "F.h5", F=F)
    np.testing.assert_allclose(uwa.load_waveform(tmp_path / "F.h5"), F, atol=1e-6)


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        (SEA | {"h_hat": H_HAT.T}, "disagree on the duration, 0.5 s against 2 s.*look reversed"),
        (SEA | {"phi_hat": PHI[:, ::2]}, "disagree on the duration, 2 s against 1 s"),
        ({"Fs": 4e4, "alpha": 1.7, "beta": np.ones((3, 3, 65))}, "uwa-channels noise file"),
        ({"a": SEA, "b": SEA}, "structs a, b each hold"),
        ({"h": plain.complex_normal(RNG, 3000, 8)}, "3,000 times by 8 taps.*fs_tau"),
        ({"h": np.ones((300, 1)) * RNG.standard_normal(200)}, "300 times by 200 taps"),
    ],
)
def test_arrays_that_are_no_channel_are_named(variables, cause, tmp_path):
    save_v5(tmp_path / "sea.mat", **variables)
    with pytest.raises(ValueError, match=cause):
        uwa.load_channels(tmp_path / "sea.mat")


def test_one_matrix_with_a_long_guard_is_still_read(tmp_path):
    np.save(tmp_path / "H.npy", scipy.linalg.convolution_matrix(RNG.standard_normal(93), 8))
    assert uwa.load_channels(tmp_path / "H.npy").scenario.n_guard == 92


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("F.csv", b"0.5,0.5\n0.5,-0.5\n", "not unitary.*by 0.5"),
        ("F.txt", b"1 0 0\n0 1 0\n0 0\n", "line 3 has 2 values"),
        ("paths.csv", b"delay_ms,gain\n#DIV/0!,1\n2,1\n", "line 2.*not a finite number"),
        ("taps.csv", b"1,0.5,0\n" * 30, "30 rows of 3 numbers.*times by taps"),
        ("a.csv", b",arrival_amplitude,time_of_arrival\n0,(1+1j),0.3\n", r"arlpy.*\.arr"),
        ("a.arr", b"'2D'\n9e3\n1 5\n1 5\n1 -90\n1\n1\nNaN 0 1 0 9 9 0 0\n", "NaN at negative"),
        ("sea.env", ENV, r"environment file.*\.arr"),
        ("sea.txt", ENV, r"environment file.*\.arr"),
        ("sea.arr", b"'BELLHOP- sea'\n9e3\n1 1 1\n5 1\n0\n30\n'rz'\n", r"ray file.*\.arr"),
        ("sea.shd", b"\x29\0\0\0BELLHOP- sea" + bytes(99), r"pressure field.*\.arr"),
    ],
)
def test_text_that_is_no_channel_is_named(name, content, cause, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        uwa.load_channels(tmp_path / name)


@pytest.mark.parametrize(
    ("sounded_hz", "bandwidth_hz", "warned"),
    [(4000, 4000, False), (4000, 5000, True), (4000, 8000, True), (8000, 8000, False)],
)
def test_a_band_wider_than_the_sounding_is_warned_of(sounded_hz, bandwidth_hz, warned, tmp_path):
    h = np.ones((300, 1)) * np.sinc(np.arange(-32, 32) * sounded_hz / 8000) * np.hanning(64)
    save_v5(tmp_path / "sea.mat", h=h, fs_t=125, fs_tau=8000, fc=6000)
    site = uwa.load_channels(tmp_path / "sea.mat", "small", bandwidth_hz=bandwidth_hz)
    assert any("wider than what was sounded" in note for note in site.notes) == warned


def test_ignored_columns_are_no_part_of_the_kind(tmp_path, capsys):
    (tmp_path / "paths.csv").write_text("delay_ms,gain_db,fd_hz\n0,0,5\n")
    facts = inspected(tmp_path / "paths.csv", capsys)
    assert facts["kind"] == "a table of paths" and facts["ignored_columns"] == ["fd_hz"]
