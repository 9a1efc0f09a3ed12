"""`report.html`: one page that needs no other file."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from uwa_jax.evaluation.results import Evaluation
from uwa_jax.report import plots, table
from uwa_jax.training.result import Training

_PICTURED_WAVEFORMS = 5
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2733; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d5dde5; }
p { max-width: 48rem; white-space: pre-line; }
img { max-width: 100%; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; }
th, td { padding: .15rem .6rem; text-align: right; white-space: nowrap; }
th:first-child, td:first-child, .settings td, .settings th { text-align: left; }
.settings td { white-space: normal; overflow-wrap: anywhere; }
.settings td:first-child { width: 13rem; }
tr:nth-child(even) { background: #f2f6f9; }
"""


def render(
    evaluation: Evaluation,
    title: str,
    ber_png: bytes,
    waveforms: dict[str, np.ndarray],
    H: np.ndarray,
    training: Training | None,
    settings: Mapping[str, Mapping[str, Any]],
) -> bytes:
    parts = ["<h1>Link report</h1>", _text(f"{title}. {table.bit_rate(evaluation)}")]
    if evaluation.notes:
        parts += ["<h2>Channels</h2>", *map(_text, evaluation.notes)]
    parts += [
        "<h2>Bit error rate</h2>",
        _image(ber_png, "Bit error rate against SNR"),
        _text(
            "Every waveform met the same channels, bits and noise. Intervals are taken across "
            "channels, or a file's links, since a few bad ones make most of the errors. A point "
            "with no errors "
            "shows only its upper limit."
        ),
        _table(table.cells(evaluation.rows)),
    ]
    if evaluation.symbol_mse is not None:
        parts += [
            "<h2>Error by symbol</h2>",
            _image(plots.png(plots.mse_figure(evaluation)), "MSE of each symbol"),
            _text(
                "A unitary waveform cannot change a linear receiver's total error, only how it is "
                "shared. Fairness measures that on each channel, and 0 is perfectly even. The "
                "predicted BER follows from each symbol's MSE under white noise, and the equal-MSE "
                "curve from their mean. Both use the analysis channels alone, so they run low "
                "where rarer channels make the errors."
            ),
        ]
    if waveforms:
        parts += _waveform_parts(evaluation, waveforms)
    parts += [
        "<h2>The first channel</h2>",
        _image(plots.png(plots.channel_figure(H)), "Magnitude of the channel matrix"),
    ]
    if training:
        parts += [
            "<h2>Training</h2>",
            _image(plots.png(plots.training_figure(training.history)), "Training curves"),
            _text(table.training_summary(training)),
        ]
    parts.append("<h2>Settings</h2>")
    for heading, values in settings.items():
        lines = [[name, _setting(value)] for name, value in values.items()]
        parts.append(_table([[heading, ""], *lines], "settings") + "<br>")
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>uwa-jax link report</title><style>{_STYLE}</style>"
    )
    body = "\n".join(parts)
    page = f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>\n{body}\n</body></html>\n'
    return page.encode(errors="backslashreplace")


def _waveform_parts(evaluation: Evaluation, waveforms: dict[str, np.ndarray]) -> list[str]:
    pictured = dict(list(waveforms.items())[:_PICTURED_WAVEFORMS])
    return [
        "<h2>Peak power</h2>",
        _image(plots.png(plots.peak_power_figure(evaluation.block_peaks_db)), "CCDF of peak power"),
        _text("The table's PAPR is the level that 1% of the pulse-shaped blocks exceed."),
        f"<h2>{'Waveforms' if len(pictured) == len(waveforms) else 'The first waveforms'}</h2>",
        _image(plots.png(plots.waveforms_figure(pictured)), "Magnitude and phase of each F"),
    ]


def _text(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _image(png: bytes, description: str) -> str:
    return f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'


def _table(lines: Sequence[Sequence[str]], kind: str = "results") -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    rows = "\n".join([row(lines[0], "th"), *(row(line, "td") for line in lines[1:])])
    return f'<div class="scroll"><table class="{kind}">{rows}</table></div>'


def _setting(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{name} {item}" for name, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(str, value))
    return "not set" if value is None else str(value)
