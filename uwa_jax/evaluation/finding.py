"""What an evaluation found, in a few sentences."""

from collections.abc import Callable, Sequence

from uwa_jax.evaluation.pairing import Ratio
from uwa_jax.evaluation.results import Row

# With fewer, a comparison rests on one or two bad channels.
_ENOUGH_ERRORS = 30
_WORSE_THAN_CHANCE = 0.6


def finding(rows: Sequence[Row], ratio_of: Callable[[Row, Row], Ratio | None]) -> str:
    """Which is best, by how much, and whether the run can tell. `ratio_of` pairs two rows."""
    inverted = dict.fromkeys(row.receiver for row in rows if row.ber_low > _WORSE_THAN_CHANCE)
    doubts = (
        f" {receiver} does worse than guessing: check that its LLRs are ln P(0)/P(1)."
        for receiver in inverted
    )
    return _comparison(rows, ratio_of) + "".join(doubts)


def _comparison(rows: Sequence[Row], ratio_of: Callable[[Row, Row], Ratio | None]) -> str:
    snr_db = telling_snr(rows, _ENOUGH_ERRORS)
    ranked = sorted((row for row in rows if row.snr_db == snr_db), key=lambda row: row.ber)
    best, at = ranked[0], f"At {snr_db:g} dB"
    has_receivers = len({row.receiver for row in rows}) > 1

    def name(row: Row) -> str:
        return f"{row.waveform} with {row.receiver}" if has_receivers else row.waveform

    if len(ranked) == 1:
        return f"{at}, {name(best)} {_score(best)}. There is nothing here to compare it with."
    if not ranked[-1].ber:
        return (
            f"Nothing made an error, even at {snr_db:g} dB, so this run cannot tell them apart. "
            "Try lower SNRs or more channels."
        )
    rivals = [row for row in ranked[1:] if row.receiver == best.receiver] or ranked[1:]
    ratios = [ratio_of(best, rival) for rival in rivals]
    close = [name(row) for row, r in zip(rivals, ratios, strict=True) if not r or r.high >= 1]
    verdict = "has the fewest errors" if close else "is best"
    if best.ber == rivals[0].ber:
        verdict = "ties for the fewest errors"
    sentences = [f"{at}, {name(best)} {verdict}: it {_score(best)}."]
    if best.ber:
        compared = list(zip(rivals, ratios, strict=True))
        shares = [
            f"{ratio.value:.2g} times that of {name(rival)} ({ratio.low:.2g} to {ratio.high:.2g})"
            for rival, ratio in dict([compared[0], compared[-1]]).items()
            if ratio
        ]
        sentences.append(f"That is {', and '.join(shares)}.")
    if close:
        sentences.append(f"This run cannot tell it apart from {', '.join(close)}.")
    else:
        others = name(rivals[0]) if len(rivals) == 1 else "each of the others"
        sentences.append(f"This run can tell it apart from {others}.")
    return " ".join(sentences)


def telling_snr(rows: Sequence[Row], errors: int = 1) -> float:
    """The highest SNR at which everything made that many errors; or else one; or anything did."""
    points = sorted({row.snr_db for row in rows}, reverse=True)
    for enough, least in ((all, errors), (all, 1), (any, 1)):
        for snr_db in points:
            if enough(_errors(row) >= least for row in rows if row.snr_db == snr_db):
                return snr_db
    return points[-1]


def _errors(row: Row) -> float:
    """Those counted, or as many independent ones as would give this narrow an interval."""
    if row.bit_errors is not None:
        return row.bit_errors
    return (4 * row.ber / max(row.ber_high - row.ber_low, 1e-6 * row.ber, 1e-100)) ** 2


def _score(row: Row) -> str:
    if row.bler_high is not None:
        interval = f"95% interval {row.bler_low:.0%} to {row.bler_high:.0%}"
        return f"loses {row.bler:.0%} of frames ({interval})"
    if not row.ber:
        return f"made no errors, which puts its BER under {row.ber_high:.1e}"
    return f"has a BER of {row.ber:.2e} (95% interval {row.ber_low:.2e} to {row.ber_high:.2e})"
