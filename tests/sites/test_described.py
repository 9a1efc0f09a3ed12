"""A sea from its description: its paths, its levels, its draws and its faults."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest

import uwa_jax as uwa
from uwa_jax.channel.waveguide import Bottom, Geometry, Images, Waveguide
from uwa_jax.cli.main import execute

SEAS = Path(__file__).parents[2] / "examples" / "seas"
# Each .arr is what BELLHOP (aubellhop) wrote for the .env beside it.
BELLHOP = Path(__file__).with_name("waveguides")
SMALL = {"n_symbols": 16, "n_guard": "auto"}


def described(folder, **keys):
    path = folder / "sea.toml"
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    return path


def inspected(path, capsys):
    assert execute(["inspect", str(path), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def bellhop_paths(name):
    """By their bounces and the side that they leave on: the delay, and the complex gain."""
    paths = {}
    for line in (BELLHOP / f"{name}.arr").read_text().splitlines():
        if len(row := line.split()) == 8:
            size, phase, delay_s, absorbing_s, launch, _, surface, bottom = map(float, row)
            gain = size * np.exp(2 * np.pi * 12_500 * absorbing_s + 1j * np.radians(phase))
            route = int(surface), int(bottom), launch > 0
            paths[route] = delay_s, gain + paths.get(route, (0, 0))[1]
    return paths


@pytest.mark.parametrize(
    ("bottom", "depth_m", "range_m", "source_m", "receiver_m"),
    [("sand", 20, 300, 5, 12), ("silt", 60, 1000, 40, 15), ("rock", 200, 600, 30, 150)],
)
def test_the_strong_paths_are_bellhops(
    bottom, depth_m, range_m, source_m, receiver_m, tmp_path, capsys
):
    places = {"source_depth_m": source_m, "receiver_depths_m": [receiver_m]}
    sea = described(tmp_path, depth_m=depth_m, range_m=range_m, bottom=bottom, wind_mps=0, **places)
    ours, theirs = inspected(sea, capsys)["paths"], bellhop_paths(bottom)
    strongest = max(abs(gain) for _, gain in theirs.values())
    strong = {route: path for route, path in theirs.items() if abs(path[1]) > strongest / 10}
    assert len(strong) >= 4
    for (surface, floor, _), (delay_s, gain) in strong.items():
        alike = [p for p in ours if (p["surface_bounces"], p["bottom_bounces"]) == (surface, floor)]
        path = min(alike, key=lambda path: abs(path["delay_s"] - delay_s))
        assert path["delay_s"] == pytest.approx(delay_s, abs=1e-6)
        assert path["power_db"] == pytest.approx(20 * np.log10(abs(gain)), abs=0.2)
        assert abs(np.angle(gain * np.exp(-1j * np.radians(path["phase_deg"])))) < 0.02


def test_deep_water_follows_the_sonar_equation(capsys):
    facts = inspected(SEAS / "deep.toml", capsys)
    assert facts["snr_db"] == pytest.approx(27.3, abs=1)
    assert facts["snr_db"] == pytest.approx(
        170 - facts["transmission_loss_db"] - facts["noise_level_db"]
    )


def test_a_surface_bounce_fades_as_was_measured():
    waveguide = Waveguide(Bottom(1484, 1692, 0.016), 4, 12_500, 1500)
    geometry = Geometry(1000, 20 / np.tan(np.radians(21)), 10, 10)
    rays = waveguide.rays(Images(np.array([0, 0]), np.array([1, -1])), geometry)
    np.testing.assert_allclose(rays.fading_hz, [0, 1.53], atol=0.01)
    np.testing.assert_allclose(rays.steady, [1, 0], atol=1e-3)


def test_near_a_calm_surface_the_level_is_that_of_lloyds_mirror(tmp_path, capsys):
    places = {"source_depth_m": 1, "receiver_depths_m": [1]}
    sea = described(tmp_path, depth_m=5000, range_m=200, bottom="clay", wind_mps=0, **places)
    mirror_db = 20 * np.log10(2 * np.sin(2 * np.pi * 12_500 / 1500 * 1 * 1 / 200))
    assert inspected(sea, capsys)["interference_db"] == pytest.approx(mirror_db - 3, abs=0.3)


@pytest.mark.parametrize("name", ["harbour", "shelf", "deep"])
def test_inspect_shows_the_budget_and_draws_the_paths(name, tmp_path, capsys):
    assert execute(["inspect", str(SEAS / f"{name}.toml"), f"--plot={tmp_path / 'sea.png'}"]) == 0
    assert "Transmission loss" in capsys.readouterr().out
    assert (tmp_path / "sea.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_draws_are_a_function_of_the_key_with_unit_power():
    site = uwa.load_channels(SEAS / "harbour.toml", **SMALL)
    keys = jax.random.split(jax.random.key(0), 400)
    H = np.asarray(jax.jit(jax.vmap(site.matrix))(keys))
    np.testing.assert_allclose(site.matrix(keys[3]), H[3], atol=2e-3)
    assert np.abs(H[0] - H[1]).max() > 0.02
    power = np.sum(np.abs(H) ** 2) / len(H) / 16 / (1 - site.scenario.roll_off / 4)
    assert power == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"receiver_depths_m": [8, 25]}, "receiver at 25 m is under the bottom"),
        ({"source_depth_m": 21}, "source at 21 m is under the bottom"),
        ({"source_depth_m": 0}, "on the surface"),
        ({"wind_mph": 5}, "wind_mps"),
        ({"bottom": "snad"}, "sand"),
        ({"bottom": [1.8, 1700, 0.01]}, "density_kg_m3"),
        ({"source_level_db": 1800}, "1 W of sound"),
        ({"shipping": 3}, "shipping"),
        ({"range_m": -5}, "range_m"),
        ({"carrier_hz": 24_000}, "scenario's field"),
    ],
)
def test_a_fault_is_named(keys, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        uwa.load_channels(described(tmp_path, **{"depth_m": 20, "range_m": 500} | keys))


def test_propagate_takes_its_snr_and_hydrophones_from_the_sea(tmp_path, capsys):
    keys = {"depth_m": 3000, "range_m": 300, "receiver_depths_m": [1500, 1502]}
    sea = described(tmp_path, **keys, bottom="clay", source_level_db=145)
    sent = uwa.transmit(b"level", mode="medium")
    for settings, snr_db in [({}, inspected(sea, capsys)["snr_db"]), ({"snr_db": 5}, 5)]:
        heard = uwa.propagate(sent, channel_file=sea, **settings)
        reception = uwa.receive(heard)
        assert heard.samples.shape[1] == 2 and not reception.problems
        assert reception.frames[0].snr_db == pytest.approx(snr_db, abs=2)


def test_a_late_echo_of_a_whole_frame_is_no_second_message(tmp_path):
    sea = described(tmp_path, depth_m=3000, range_m=1000, bottom="rock", wind_mps=0)
    heard = uwa.propagate(uwa.transmit(b"once", mode="fast"), channel_file=sea, snr_db=35)
    reception = uwa.receive(heard)
    assert [message.data for message in reception.messages] == [b"once"]
    assert not reception.problems


@pytest.mark.slow
def test_a_waveform_is_trained_and_evaluated_on_a_sea(tmp_path):
    site = uwa.load_channels(SEAS / "harbour.toml", **SMALL)
    training = uwa.train(site, method="direct", steps=20, test_channels=20)
    rows = uwa.evaluate(site, {"F": training.F}, snr_db=[5, 25], channels=200).rows
    assert 0.2 > rows[0].ber > 10 * rows[1].ber
