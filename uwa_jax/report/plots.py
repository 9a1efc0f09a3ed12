"""Figures. They use no pyplot state, so they need no display and disturb no notebook."""

import io
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from uwa_jax.evaluation.results import Evaluation, Row
from uwa_jax.report.table import printable

_MARKERS = "osD^"
_SNR_LABELS = {"esn0": "Es/N0 (dB)", "ebn0": "Eb/N0 (dB)", "authors": "SNR, the authors' (dB)"}
_SNR_LABELS["band"] = "SNR in the band, on each hydrophone (dB)"
_GUIDE = "0.35"
# The lines beside a simulated curve. No run has two of the same style.
_BESIDE: dict[str, tuple[Any, str]] = {
    "ber_predicted": (":", "predicted"),
    "ber_matched_filter": ("-.", "matched-filter bound"),
    "ber_uncoded": (":", "uncoded"),
    "ber_perfect_csi": ("--", "known channel"),
}
_EQUAL_MSE: dict[str, tuple[Any, str]] = {"ber_equal_mse": ("--", "equal MSE")}


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="png", dpi=130)
    return buffer.getvalue()


def ber_figure(rows: Sequence[Row], snr_convention: str, title: str) -> Figure:
    figure = Figure(figsize=(9, 5.4), layout="constrained")
    axes = figure.subplots()
    figure.legend(handles=draw_ber(axes, rows, snr_convention), loc="outside right upper")
    axes.set_title(title, fontsize=10)
    return figure


def draw_ber(axes: Axes, rows: Sequence[Row], snr_convention: str) -> list[Line2D]:
    """BER against SNR with its intervals and predictions. Gives the legend's entries."""
    quantity = "Bit error rate"
    if rows[0].bler_high is not None:
        quantity = "Share of frames lost"
        rows = [
            replace(r, ber=r.bler, ber_low=r.bler_low or 0, ber_high=r.bler_high or 0) for r in rows
        ]
    waveforms = list(dict.fromkeys(row.waveform for row in rows))
    receivers = list(dict.fromkeys(row.receiver for row in rows))
    legend = []
    for waveform, receiver in dict.fromkeys((row.waveform, row.receiver) for row in rows):
        curve = [row for row in rows if (row.waveform, row.receiver) == (waveform, receiver)]
        curve.sort(key=lambda row: row.snr_db)
        colour, marker = _colour(waveforms.index(waveform)), _MARKERS[receivers.index(receiver)]
        _draw_curve(axes, curve, colour, marker)
        if waveform == waveforms[0] and receiver != "ep":
            axes.plot(*_series(curve, "ber_equal_mse"), "--", color=_GUIDE, linewidth=1)
        label = _label(waveform) + (f", {receiver}" if len(receivers) > 1 else "")
        legend.append(Line2D([], [], color=colour, marker=marker, markersize=4, label=label))
    for field, (style, label) in (_BESIDE | _EQUAL_MSE).items():
        if any(getattr(row, field) for row in rows):
            legend.append(Line2D([], [], color=_GUIDE, linestyle=style, linewidth=1, label=label))
    if any(not row.bit_errors for row in rows):
        label = "no errors: upper limit"
        legend.append(Line2D([], [], color=_GUIDE, ls="", marker="v", mfc="none", label=label))
    least = min(row.ber if row.bit_errors else row.ber_high for row in rows)
    most = max(row.ber_high for row in rows)
    axes.set(yscale="log", ylim=(least / 8, min(2 * most, 1)))
    axes.set(xlabel=_SNR_LABELS[snr_convention], ylabel=f"{quantity}, with 95% intervals")
    axes.grid(alpha=0.3)
    return legend


def _draw_curve(axes: Axes, curve: list[Row], colour: str, marker: str) -> None:
    snr_db, ber = _series(curve, "ber")
    low, high = (
        np.array([getattr(row, name) for row in curve]) for name in ("ber_low", "ber_high")
    )
    seen = np.isfinite(ber)
    axes.plot(snr_db, ber, color=colour, marker=marker, markersize=4, linewidth=1.3)
    axes.vlines(snr_db[seen], np.maximum(low[seen], 1e-30), high[seen], color=colour, linewidth=1)
    axes.plot(snr_db[seen], high[seen], "_", snr_db[seen], low[seen], "_", color=colour)
    axes.plot(snr_db[~seen], high[~seen], "v", color=colour, markerfacecolor="none")
    for field, (style, _) in _BESIDE.items():
        axes.plot(*_series(curve, field), style, color=colour, linewidth=1)


def _series(curve: list[Row], field: str) -> tuple[np.ndarray, np.ndarray]:
    """A field against SNR, with gaps where it is zero or absent."""
    values = [getattr(row, field) or np.nan for row in curve]
    return np.array([row.snr_db for row in curve]), np.array(values)


def mse_figure(evaluation: Evaluation) -> Figure:
    """The mean MSE of each symbol, for the first receiver at the SNR nearest to 20 dB."""
    assert evaluation.symbol_mse is not None
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    axes, rows = figure.subplots(), evaluation.rows
    shown = rows[0].receiver, min((row.snr_db for row in rows), key=lambda snr: abs(snr - 20))
    pairs = zip(rows, evaluation.symbol_mse, strict=True)
    legend = []
    for index, (row, mse) in enumerate(p for p in pairs if (p[0].receiver, p[0].snr_db) == shown):
        legend += axes.semilogy(mse, color=_colour(index), linewidth=1, label=_label(row.waveform))
    axes.set(xlabel="Symbol", ylabel="MSE, mean over channels")
    axes.set_title(f"{shown[0]} at {shown[1]:g} dB", fontsize=10)
    axes.grid(alpha=0.3)
    figure.legend(handles=legend, loc="outside right upper")
    return figure


def peak_power_figure(block_peaks_db: dict[str, np.ndarray]) -> Figure:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    figure.legend(
        handles=draw_peak_power(figure.subplots(), block_peaks_db), loc="outside right upper"
    )
    return figure


def draw_peak_power(axes: Axes, block_peaks_db: dict[str, np.ndarray]) -> list[Line2D]:
    """The CCDF of each waveform's peak-to-average power. Gives the legend's entries."""
    legend = []
    for index, (name, peaks) in enumerate(block_peaks_db.items()):
        share = 1 - np.arange(len(peaks)) / len(peaks)
        legend += axes.semilogy(peaks, share, color=_colour(index), label=_label(name))
    axes.set(xlabel="Peak-to-average power (dB)", ylabel="Share of blocks above", ylim=(3e-3, 1.2))
    axes.grid(alpha=0.3)
    return legend


def waveforms_figure(waveforms: dict[str, np.ndarray]) -> Figure:
    """Each matrix's magnitude above its phase."""
    figure = Figure(figsize=(max(1.9 * len(waveforms), 4) + 0.6, 4.2), layout="constrained")
    grid = figure.subplots(2, len(waveforms), squeeze=False, sharex=True, sharey=True)
    for (top, bottom), (name, F) in zip(grid.T, waveforms.items(), strict=True):
        size = np.abs(F)
        magnitude = top.imshow(size / size.max(), vmin=0, vmax=1, cmap="Blues")
        angle = np.where(size > 1e-6, np.angle(F), np.nan)
        phase = bottom.imshow(angle, vmin=-np.pi, vmax=np.pi, cmap="twilight", interpolation="none")
        top.set_title(_label(name, 20), fontsize=10)
        bottom.set_xlabel("Symbol")
    for row, image, label in (
        (grid[0], magnitude, "|F| / largest"),
        (grid[1], phase, "Phase (rad)"),
    ):
        row[0].set_ylabel("Sample")
        figure.colorbar(image, ax=row, label=label, shrink=0.8)
    return figure


def channel_figure(H: np.ndarray) -> Figure:
    figure = Figure(figsize=(5.2, 4.6), layout="constrained")
    axes = figure.subplots()
    level_db = 20 * np.log10(np.maximum(np.abs(H), 1e-10))
    image = axes.imshow(level_db, vmin=level_db.max() - 60, cmap="Blues", aspect="auto")
    axes.set(xlabel="Sample sent", ylabel="Sample received")
    figure.colorbar(image, label="|H| (dB)")
    return figure


def training_figure(history: dict[str, np.ndarray]) -> Figure:
    figure = Figure(figsize=(9, 3), layout="constrained")
    titles = {"loss": "Loss", "objective": "Objective", "distance": "Distance within a pair"}
    shown = [name for name in titles if history[f"test_{name}"].any()]
    for axes, name in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        for part in ("train", "test"):
            axes.plot(history["step"], history[f"{part}_{name}"], ".-", markersize=3, label=part)
        axes.set(xlabel="Step", yscale="linear" if name == "objective" else "log")
        axes.set_title(titles[name], fontsize=10)
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    return figure


def _colour(index: int) -> str:
    """Ten strong colours, then their pale twins."""
    red, green, blue, _ = colormaps["tab20"](2 * (index % 10) + index // 10 % 2, bytes=True)
    return f"#{red:02x}{green:02x}{blue:02x}"


def _label(name: str, most: int = 28) -> str:
    """A user's name, cut to fit, and kept from being read as mathematics or as hidden."""
    text = printable(name if len(name) <= most else "…" + name[1 - most :])
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")
