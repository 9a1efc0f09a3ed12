"""What an evaluation found."""

from dataclasses import dataclass

import numpy as np

from uwa_jax.evaluation.monte_carlo import MonteCarlo
from uwa_jax.evaluation.tally import Stop, Tally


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
    stopped_by: str


@dataclass(frozen=True, kw_only=True, eq=False)
class Evaluation:
    """`rows`, and for each of them the mean MSE of each symbol (None without analysis)."""

    rows: tuple[Row, ...]
    symbol_mse: np.ndarray | None


def summarise(job: MonteCarlo, tally: Tally, names: list[str]) -> Evaluation:
    settings = job.settings
    ber, low, high = tally.ber(job.bits_per_block * settings.blocks)
    snrs, receivers, waveforms = job.shape
    cells = [(s, r, w) for w, r, s in np.ndindex(waveforms, receivers, snrs)]

    def row(cell: tuple[int, int, int]) -> Row:
        snr, receiver, waveform = cell

        def analysed(total: np.ndarray) -> float | None:
            return float(total[cell] / tally.analysed) if tally.analysed else None

        return Row(
            waveform=names[waveform],
            receiver=settings.receivers[receiver],
            snr_db=settings.snr_db[snr],
            ber=float(ber[cell]),
            ber_low=float(low[cell]),
            ber_high=float(high[cell]),
            bit_errors=int(tally.bit_errors[cell]),
            bits=int(tally.blocks[snr]) * job.bits_per_block,
            bler=float(tally.block_errors[cell] / (tally.channels[snr] * settings.blocks)),
            channels=int(tally.channels[snr]),
            ber_predicted=analysed(tally.ber_predicted),
            fairness=analysed(tally.fairness),
            ber_equal_mse=analysed(tally.ber_equal_mse),
            stopped_by=Stop(int(tally.stop[snr])).name.lower(),
        )

    mse = np.array([tally.mse[cell] for cell in cells]) / tally.analysed if tally.analysed else None
    return Evaluation(rows=tuple(map(row, cells)), symbol_mse=mse)
