import pytest

import uwa_jax as uwa

CLEAN = "# Café bay\nn_paths = 12\nroll_off = 0.25\n"


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("cp1252"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.upper().replace(".", ",").encode(),
        b'format_version = 1\n[scenario]\nn_paths = 12.0\nroll_off = "0.25"',
    ],
)
def test_a_file_as_people_save_it(saved, tmp_path):
    (tmp_path / "bay.toml").write_bytes(saved)
    expected = uwa.Scenario(n_paths=12, roll_off=0.25, n_guard=9)
    assert uwa.load_scenario(tmp_path / "bay.toml", n_guard=9) == expected


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("n_path = 3", "did you mean 'n_paths'"),
        ("roll_off = 1.5", "roll_off must be from 0 to 1"),
        ("roll_off = nan", "must be a number"),
        ("n_paths = true", "must be a number"),
        ("n_paths = 2.5", "whole number"),
        ("n_symbols = 1000000", "4,096"),
        ("carrier_hz = 12.5", "not kHz"),
        ("carrier_hz = 12,500", "line 1"),
        ("n_paths = 3\nN_PATHS = 4", "twice"),
        ("format_version = 2", "upgrade"),
    ],
)
def test_a_mistake_names_the_file_and_the_cause(line, cause, tmp_path):
    (tmp_path / "bay.toml").write_text(line)
    with pytest.raises(ValueError, match=f"bay.toml: .*{cause}"):
        uwa.load_scenario(tmp_path / "bay.toml")
