"""Results as text."""

from collections.abc import Sequence

from uwa_jax.evaluation.results import Evaluation, Row
from uwa_jax.training.result import Training

# A fairness within this share of a random unitary's is the same, but for chance.
_NO_BETTER = 0.97


def cells(rows: Sequence[Row]) -> list[list[str]]:
    """A header, then each row's cells. Columns that say nothing are left out."""

    def rate(value: float | None) -> str:
        return "" if value is None else f"{value:.2e}"

    def ratio(row: Row) -> str:
        return (
            ""
            if row.ratio is None
            else f"{row.ratio:#.3g} ({row.ratio_low:#.3g} to {row.ratio_high:#.3g})"
        )

    swept = {
        name: [str(getattr(row, name)) for row in rows] for name, _ in filter(None, [rows[0].swept])
    }
    columns = {
        "waveform": [printable(row.waveform) for row in rows],
        "receiver": [printable(row.receiver) for row in rows],
        **swept,
        "SNR dB": [f"{row.snr_db:g}" for row in rows],
        "BER": [rate(row.ber) if row.ber else f"< {row.ber_high:.2e}" for row in rows],
        "95% interval": [f"{row.ber_low:.2e} to {row.ber_high:.2e}" for row in rows],
        "ratio": [ratio(row) for row in rows],
        "closed form": [rate(row.ber_closed_form) for row in rows],
        "errors": ["" if row.bit_errors is None else f"{row.bit_errors:,}" for row in rows],
        "BLER": [rate(row.bler) for row in rows],
        "predicted": [rate(row.ber_predicted) for row in rows],
        "equal MSE": [rate(row.ber_equal_mse) for row in rows],
        "MF bound": [rate(row.ber_matched_filter) for row in rows],
        "uncoded": [rate(row.ber_uncoded) for row in rows],
        "known channel": [rate(row.ber_perfect_csi) for row in rows],
        "PAPR dB": [f"{row.papr_db:.1f}" for row in rows],
        "fairness": ["" if row.fairness is None else f"{row.fairness:#.3g}" for row in rows],
    }
    if rows[0].bler_high is not None:
        columns = {
            "mode": columns["waveform"],
            **swept,
            "SNR dB": columns["SNR dB"],
            "frames lost": [f"{row.bler:.1%}" for row in rows],
            "95% interval": [f"{row.bler_low:.1%} to {row.bler_high:.1%}" for row in rows],
            "ratio": columns["ratio"],
            "bit/s": [f"{row.bit_rate_bps:,.0f}" for row in rows],
        }
    if any(row.estimator != "count" for row in rows):
        columns["estimator"] = [row.estimator for row in rows]
    if any(row.stopped_by != "channels" for row in rows):
        columns["channels"] = [f"{row.channels:,}" for row in rows]
        columns["stopped by"] = [row.stopped_by for row in rows]
    shown = ([name, *column] for name, column in columns.items() if any(column))
    return [list(line) for line in zip(*shown, strict=True)]


def text_table(rows: Sequence[Row]) -> str:
    return aligned(cells(rows))


def bit_rate(evaluation: Evaluation) -> str:
    rates = dict.fromkeys(row.bit_rate_bps or evaluation.bit_rate_bps for row in evaluation.rows)
    listed = "; ".join(f"{rate:,.0f}" for rate in rates)
    return f"Bit rate: {listed} bit/s, after guards and any pilots or code."


def aligned(lines: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])])
        for line in lines
    )


def training_summary(training: Training) -> str:
    ending = "the test loss had converged" if training.stopped_by == "converged" else "as planned"
    lines = [
        f"Trained for {training.steps:,} steps ({ending}); "
        f"the best test loss was at step {training.best_step:,}.",
        f"Fairness on fresh channels: {training.fairness:#.3g} "
        f"(a random unitary: {training.haar_fairness:#.3g}; lower is better).",
    ]
    if training.start is None:
        lines.append(
            f"Outputs differ from channel to channel by {training.output_distance:.1e} "
            "(|F1 - F2|^2 / N; unrelated matrices give 2)."
        )
    elif training.kept_start:
        lines.append(f"The result is the start, {training.start}: descent did not clearly beat it.")
    else:
        lines.append(f"The start, {training.start}, has {training.start_fairness:#.3g}.")
    if training.start is None and training.fairness > _NO_BETTER * training.haar_fairness:
        lines.append(
            "That is no better than a random unitary: train longer, or change the step size."
        )
    return "\n".join(lines)


def printable(text: str) -> str:
    """A user's text with its control characters spelt out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))
