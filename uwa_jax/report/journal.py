"""Results for a paper: a figure that fits one column, or a LaTeX table."""

import io
import math
import re
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from uwa_jax.evaluation.results import Row
from uwa_jax.report.curves import SNR_NAMES, draw_ber, field_name, quantity_of, rate_of
from uwa_jax.report.table import printable

FORMATS = (".pdf", ".svg", ".png", ".tex")
# IEEE's column is 3.5 inches wide, and most others are within a tenth of that.
_WIDTH_IN, _AXES_IN, _LEGEND_ROW_IN = 3.4, 2.5, 0.15
_LONG_LABEL = 20
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "font.family": "serif",
    "font.serif": ["STIXGeneral", "DejaVu Serif"],
    "mathtext.fontset": "stix",
    "axes.linewidth": 0.6,
    "text.usetex": False,
    "savefig.bbox": "standard",
    # Publishers refuse Type 3 fonts, which are Matplotlib's default.
    "pdf.fonttype": 42,
    "svg.hashsalt": "uwa-jax",
}
# Without a date, the same results give the same file.
_METADATA: dict[str, Any] = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}, ".png": {}}
_ESCAPES = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    # After the line before, these would be read as arguments of its `\\`.
    "[": "{[}",
    "*": "{*}",
}


def journal_file(rows: Sequence[Row], snr_convention: str, suffix: str) -> bytes:
    if suffix == ".tex":
        return latex_table(rows, snr_convention).encode(errors="backslashreplace")
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(layout="constrained")
        legend = draw_ber(figure.subplots(), rows, snr_convention, for_print=True)
        columns = 1 if max(len(str(line.get_label())) for line in legend) > _LONG_LABEL + 6 else 2
        figure.legend(
            handles=legend,
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            handlelength=3,
            labelspacing=0.3,
        )
        figure.set_size_inches(
            _WIDTH_IN, _AXES_IN + _LEGEND_ROW_IN * math.ceil(len(legend) / columns)
        )
        buffer = io.BytesIO()
        figure.savefig(buffer, format=suffix[1:], dpi=600, metadata=_METADATA[suffix])
    return buffer.getvalue()


def _ratio(row: Row) -> str:
    def plain(value: float) -> str:
        if math.isinf(value):
            return r"\infty"
        return _power(value, 1) if "e" in f"{value:.3g}" else f"{value:.3g}"

    if row.ratio is None or row.ratio_low is None or row.ratio_high is None:
        return ""
    if row.ratio_low == row.ratio_high:
        return "reference"
    return f"${plain(row.ratio)}$ (${plain(row.ratio_low)}$ to ${plain(row.ratio_high)}$)"


def latex_table(rows: Sequence[Row], snr_convention: str) -> str:
    """A `tabular` that needs no package."""
    columns = {"Waveform": [escaped(row.waveform) for row in rows]}
    if len({row.receiver for row in rows}) > 1:
        columns["Receiver"] = [escaped(row.receiver) for row in rows]
    words = len(columns)
    if rows[0].swept:
        columns[field_name(rows)] = [_swept(row) for row in rows]
    columns[f"{SNR_NAMES[snr_convention]} (dB)"] = [f"${row.snr_db:g}$" for row in rows]
    rates = [rate_of(row) for row in rows]
    columns[quantity_of(rows)] = [
        f"${_power(rate.value)}$" if rate.value else f"$<{_power(rate.high)}$" for rate in rates
    ]
    columns[r"95\% interval"] = [f"${_power(r.low, 1)}$ to ${_power(r.high, 1)}$" for r in rates]
    if any(row.ratio is not None for row in rows):
        columns["Ratio"] = [_ratio(row) for row in rows]
    header, *body = (
        " & ".join(line) + r" \\" for line in (columns, *zip(*columns.values(), strict=True))
    )
    start = r"\begin{tabular}{" + "l" * words + "r" * (len(columns) - words) + "}"
    return "\n".join([start, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def escaped(text: str) -> str:
    r"""A user's text, to be set as it is.

    >>> print(escaped("a_b & --c"))
    a\_b \& -{}-c
    """
    marked = "".join(_ESCAPES.get(mark, mark) for mark in printable(text))
    return re.sub(r"([-'])(?=\1)", r"\1{}", marked)


def _swept(row: Row) -> str:
    assert row.swept
    value = row.swept[1]
    return escaped(value) if isinstance(value, str) else f"${value:g}$"


def _power(value: float, digits: int = 2) -> str:
    if not value:
        return "0"
    mantissa, exponent = f"{value:.{digits}e}".split("e")
    return rf"{mantissa} \times 10^{{{int(exponent)}}}"
