"""What an evaluation found."""

from dataclasses import dataclass

import numpy as np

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
    ber_predicted: float | None
    fairness: float | None
    ber_equal_mse: float | None
    ber_matched_filter: float | None
    ber_uncoded: float | None
    ber_perfect_csi: float | None
    papr_db: float
    stopped_by: str


@dataclass(frozen=True, kw_only=True, eq=False)
class Evaluation:
    """`rows`, and for each of them the mean MSE of each symbol (None without analysis).

    `block_peaks_db` holds, for each waveform, the sorted peak-to-average power of random blocks.
    `bit_rate_bps` counts guards, and any pilots and code. `notes` say how a channel file was used.
    """

    rows: tuple[Row, ...]
    symbol_mse: np.ndarray | None
    block_peaks_db: dict[str, np.ndarray]
    bit_rate_bps: float
    notes: tuple[str, ...]


def summarise(
    job: MonteCarlo, tally: Tally, names: list[str], notes: tuple[str, ...]
) -> Evaluation:
    settings = job.settings
    ber, low, high = tally.ber(job.bits_per_block * job.blocks)
    snrs, receivers, waveforms = job.shape
    cells = [(s, r, w) for w, r, s in np.ndindex(waveforms, receivers, snrs)]

    points, scenario = job.constellation.points, job.source.scenario
    peaks = [block_peaks_db(F, points, scenario.roll_off) for F in job.waveforms]

    def row(cell: tuple[int, int, int]) -> Row:
        snr, receiver, waveform = cell

        def analysed(total: np.ndarray) -> float | None:
            return float(total[cell] / tally.analysed) if tally.analysed else None

        bound, uncoded, informed = (tally.compared[:, *cell] / tally.channels[snr]).tolist()
        # Predictions are for uncoded blocks through a known channel.
        is_plain = not (job.coded or job.estimated)
        return Row(
            waveform=names[waveform],
            receiver=settings.receivers[receiver],
            snr_db=settings.snr_db[snr],
            ber=float(ber[cell]),
            ber_low=float(low[cell]),
            ber_high=float(high[cell]),
            bit_errors=int(tally.bit_errors[cell]),
            bits=int(tally.channels[snr]) * job.blocks * job.bits_per_block,
            bler=float(tally.block_errors[cell] / (tally.channels[snr] * job.blocks)),
            channels=int(tally.channels[snr]),
            ber_predicted=analysed(tally.ber_predicted) if is_plain else None,
            fairness=analysed(tally.fairness),
            ber_equal_mse=analysed(tally.ber_equal_mse) if is_plain else None,
            ber_matched_filter=bound if is_plain and settings.receivers[receiver] == "ep" else None,
            ber_uncoded=uncoded if job.coded else None,
            ber_perfect_csi=informed if job.estimated else None,
            papr_db=float(np.quantile(peaks[waveform], 1 - QUOTED_SHARE)),
            stopped_by=Stop(int(tally.stop[snr])).name.lower(),
        )

    mse = np.array([tally.mse[cell] for cell in cells]) / tally.analysed if tally.analysed else None
    return Evaluation(
        rows=tuple(map(row, cells)),
        symbol_mse=mse,
        block_peaks_db=dict(zip(names, peaks, strict=True)),
        bit_rate_bps=job.bit_rate_bps,
        notes=notes,
    )
