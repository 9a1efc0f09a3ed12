"""What an evaluation found."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uwa_jax.evaluation.intervals import share_interval
from uwa_jax.evaluation.link_trial import LinkTrial
from uwa_jax.evaluation.modem_trial import ModemTrial
from uwa_jax.evaluation.monte_carlo import MonteCarlo
from uwa_jax.evaluation.tally import Stop, Tally
from uwa_jax.waveforms.peak_power import QUOTED_SHARE, block_peaks_db


@dataclass(frozen=True, kw_only=True)
class Row:
    """One waveform, receiver and SNR: a row of `results.csv`."""

    waveform: str
    receiver: str
    snr_db: float
    ber: float
    ber_low: float
    ber_high: float
    bit_errors: int
    bits: int
    bler: float
    channels: int
    ber_predicted: float | None = None
    fairness: float | None = None
    ber_equal_mse: float | None = None
    ber_matched_filter: float | None = None
    ber_uncoded: float | None = None
    ber_perfect_csi: float | None = None
    papr_db: float
    stopped_by: str
    bler_low: float | None = None
    bler_high: float | None = None
    bit_rate_bps: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Evaluation:
    """`rows`, and for each of them the mean MSE of each symbol (None without analysis).

    `block_peaks_db` holds, for each waveform, the sorted peak-to-average power of random blocks.
    `bit_rate_bps` is the first waveform's, and counts guards, and any pilots and code. `notes` say
    how the channels were used.
    """

    rows: tuple[Row, ...]
    symbol_mse: np.ndarray | None
    block_peaks_db: dict[str, np.ndarray]
    bit_rate_bps: float
    notes: tuple[str, ...]


def summarise(
    job: MonteCarlo, tally: Tally, names: list[str], notes: tuple[str, ...]
) -> Evaluation:
    trial, peaks = job.trial, {}
    ber, low, high = tally.ber(job.bits_per_channel)
    snrs, receivers, waveforms = trial.shape
    cells = [(s, r, w) for w, r, s in np.ndindex(waveforms, receivers, snrs)]
    if isinstance(trial, LinkTrial):
        points, roll_off = trial.constellation.points, job.source.scenario.roll_off
        peaks = {
            n: block_peaks_db(F, points, roll_off)
            for n, F in zip(names, trial.waveforms, strict=True)
        }

    def row(cell: tuple[int, int, int]) -> Row:
        snr, _, waveform = cell
        channels = int(tally.channels[snr])
        fields: dict[str, Any] = {
            "waveform": names[waveform],
            "snr_db": job.settings.snr_db[snr],
            "ber": float(ber[cell]),
            "ber_low": float(low[cell]),
            "ber_high": float(high[cell]),
            "bit_errors": int(tally.bit_errors[cell]),
            "bits": channels * int(job.bits_per_channel[waveform]),
            "bler": float(tally.block_errors[cell] / (channels * trial.units)),
            "channels": channels,
            "stopped_by": Stop(int(tally.stop[snr])).name.lower(),
            "bit_rate_bps": float(trial.bit_rates_bps[waveform]),
        }
        if isinstance(trial, ModemTrial):
            return Row(**fields | _of_modem(trial, tally, cell, fields["bler"]))
        assert isinstance(trial, LinkTrial)
        papr_db = float(np.quantile(peaks[names[waveform]], 1 - QUOTED_SHARE))
        return Row(**fields, **_of_link(trial, tally, cell), papr_db=papr_db)

    mse = np.array([tally.mse[cell] for cell in cells]) / tally.analysed if tally.analysed else None
    return Evaluation(
        rows=tuple(map(row, cells)),
        symbol_mse=mse,
        block_peaks_db=peaks,
        bit_rate_bps=float(trial.bit_rates_bps[0]),
        notes=notes,
    )


def _of_link(trial: LinkTrial, tally: Tally, cell: tuple[int, int, int]) -> dict[str, Any]:
    def analysed(total: np.ndarray) -> float | None:
        return float(total[cell] / tally.analysed) if tally.analysed else None

    snr, receiver, _ = cell
    name = trial.settings.receivers[receiver]
    bound, uncoded, informed = (tally.compared[:, *cell] / tally.channels[snr]).tolist()
    # Predictions are for uncoded blocks through a known channel.
    is_plain = not (trial.coded or trial.estimated)
    return {
        "receiver": name,
        "ber_predicted": analysed(tally.ber_predicted) if is_plain else None,
        "fairness": analysed(tally.fairness),
        "ber_equal_mse": analysed(tally.ber_equal_mse) if is_plain else None,
        "ber_matched_filter": bound if is_plain and name == "ep" else None,
        "ber_uncoded": uncoded if trial.coded else None,
        "ber_perfect_csi": informed if trial.estimated else None,
    }


def _of_modem(
    trial: ModemTrial, tally: Tally, cell: tuple[int, int, int], lost: float
) -> dict[str, Any]:
    snr, _, mode = cell
    links = int(np.count_nonzero(tally.link_channels[:, snr]))
    low, high = share_interval(lost, links if len(tally.link_channels) > 1 else tally.channels[snr])
    return {
        "receiver": "modem",
        "bler_low": low,
        "bler_high": high,
        "ber_low": low / 2,
        "ber_high": high / 2,
        "papr_db": trial.modes[mode].peak_db,
    }
