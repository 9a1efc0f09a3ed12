"""A plan, as a table and as a plot."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from uwa_jax.evaluation.planning import PlannedRange
from uwa_jax.report import plots
from uwa_jax.report.table import aligned


def plan_table(rows: Sequence[PlannedRange]) -> str:
    header = ["range m", "SNR dB", "mode", "bit/s", "delivered", "95% interval", "to blame"]
    lines = [
        [
            f"{row.range_m:,g}",
            f"{row.snr_db:.1f}",
            row.mode or "none",
            f"{row.bit_rate_bps:,.0f}",
            f"{round(row.delivered * row.messages)} of {row.messages}",
            f"{row.delivered_low:.0%} to {row.delivered_high:.0%}",
            row.cause or "",
        ]
        for row in rows
    ]
    shown = len(header) if any(row.cause for row in rows) else -1
    return aligned([line[:shown] for line in (header, *lines)])


def plan_figure(rows: Sequence[PlannedRange]) -> Figure:
    rows, figure = sorted(rows, key=lambda row: row.range_m), plots.new_figure(5)
    rate, snr = figure.subplots(2, sharex=True)
    ranges_m = [row.range_m for row in rows]
    # Between two ranges, only the farther one's rate has been shown to reach.
    rate.plot(ranges_m, [row.bit_rate_bps for row in rows], "o-", drawstyle="steps-pre")
    before = None
    for row in rows:
        name = row.mode or f"none: {row.cause}"
        if name != before:
            place = row.range_m, row.bit_rate_bps
            rate.annotate(name, place, (0, 7), textcoords="offset points", ha="center", size=9)
        before = name
    rate.margins(x=0.14, y=0.15)
    rate.set(ylabel="Rate (bit/s)", title="The fastest mode that delivers 90%")
    snr.plot(ranges_m, [row.snr_db for row in rows], "o-", color="C1")
    snr.set(xlabel="Range (m)", ylabel="SNR on a hydrophone (dB)")
    for axes in (rate, snr):
        axes.grid(alpha=0.3)
    return figure
