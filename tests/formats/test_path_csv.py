import numpy as np
import pytest

import uwa_jax as uwa
from uwa_jax.formats.channel_file import read_links

CLEAN = (
    "delay_ms,gain_db,phase_deg,doppler_hz,realisation\n2.5,-20,90,1.5,a\n0.5,0,0,0,a\n1,0,0,0,b\n"
)


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode(),
        CLEAN.upper().replace("\n", "\r\n,,\r\n").encode("utf-16"),
        ("Delay survey, 2024\n\n" + CLEAN.replace(",", ";").replace(".", ",")).encode("utf-8-sig"),
        "note\tLink\tAmplitude\tPath delay (µs)\tDoppler [Hz]\n"
        "x\t7\t0.1j\t2500\t1.5\n\t7\t1\t500\t0\n\t3\t1\t1000\t0\n".encode("cp1252"),
    ],
)
def test_a_table_as_people_save_it(saved, tmp_path):
    (tmp_path / "paths.csv").write_bytes(saved)
    table = read_links(tmp_path / "paths.csv", (320, 256))
    assert len(table.links) == 2 and table.doppler_unit == "hz"
    np.testing.assert_allclose(table.links[0], [[1, 0.1j], [5e-4, 2.5e-3], [0, 1.5]], atol=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_a_random_table_is_read_back(seed, tmp_path):
    rng = np.random.default_rng(seed)
    table = np.sort(rng.random((rng.integers(1, 30), 3)), axis=0)
    order, mark = rng.permutation(3), rng.choice(list(",;\t"))
    header = mark.join(np.array(["gain", "delay_s", "doppler_mps"])[order])
    np.savetxt(tmp_path / "paths.csv", table[:, order], delimiter=mark, header=header)
    np.testing.assert_array_equal(read_links(tmp_path / "paths.csv", (9, 9)).links[0], table.T)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("delay,gain\n1,1", "line 1, column 1: .*delay_ms"),
        ("delay_ms,gain,phase\n1,1,1", "phase_deg"),
        ("delay_ms,gain\n1,-3\n2,-9", "gain_db"),
        ("delay_ms,gain,dopler_hz\n1,1,1", "did you mean 'doppler'"),
        ("delay_ms,gain\n1,1\n2", "line 3, column 'gain': .*cut short"),
        ("delay_ms,gain_db\n1,(6.5)", "not a finite number"),
        ("link,delay_ms,gain\na,1,1\nTotal,1,1", "summary row"),
        ("delay_ms,gain\n1,nan", "not a finite number"),
        ("delay_ms,gain\n1,5,0,5", "semicolons"),
        ("delay_us;gain\n1,500;0.5", "one decimal mark"),
        ("1,1\n2,0.5\n3,0.1", "no header"),
        ("delay_s,gain\n0,1\n9e6,1", "unit of the delays"),
        ("delay_ms,gain,doppler_scale\n0,1,3", "limit of 0.1"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(text, cause, tmp_path):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(ValueError, match=f"bad.csv: .*{cause}"):
        uwa.load_channels(tmp_path / "bad.csv")


def test_ignored_columns_are_named(tmp_path):
    (tmp_path / "paths.csv").write_text("delay_ms,gain_db,fd_hz\n0,0,5\n1,-3,-5\n")
    assert "ignoring 'fd_hz'" in uwa.load_channels(tmp_path / "paths.csv", "small").notes[1]
