import runpy
from pathlib import Path

import pytest

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))


@pytest.mark.slow
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_each_example_reaches_its_figure_in_40_lines(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = runpy.run_path(str(path))["result"].rows
    assert len(path.read_text().splitlines()) <= 40
    assert all(row.ber < 0.35 for row in rows) and "BER" in capsys.readouterr().out
    (figure,) = tmp_path.glob("runs/*.pdf")
    assert figure.read_bytes().startswith(b"%PDF")
