"""What an evaluation found."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Row:
    """One waveform, receiver and SNR: a row of `results.csv`.

    The `conditional` estimator counts nothing, so its `bit_errors` and `bler` are None.
    In a sweep, `swept` is the field's name and value, which is also an attribute of that name.
    """

    waveform: str
    receiver: str
    snr_db: float
    ber: float
    ber_low: float
    ber_high: float
    bit_errors: int | None
    bits: int
    bler: float | None
    channels: int
    ber_predicted: float | None = None
    fairness: float | None = None
    ber_equal_mse: float | None = None
    ber_matched_filter: float | None = None
    ber_uncoded: float | None = None
    ber_perfect_csi: float | None = None
    papr_db: float
    stopped_by: str
    bit_rate_bps: float | None = None
    estimator: str = "count"
    bler_low: float | None = None
    bler_high: float | None = None
    ber_closed_form: float | None = None
    ratio: float | None = None
    ratio_low: float | None = None
    ratio_high: float | None = None
    swept: tuple[str, Any] | None = None

    def __getattr__(self, name: str) -> Any:
        if self.swept and self.swept[0] == name:
            return self.swept[1]
        raise AttributeError(f"a row has no {name!r}")


@dataclass(frozen=True, kw_only=True, eq=False)
class Evaluation:
    """`rows`, and for each of them the mean MSE of each symbol (None without analysis).

    `block_peaks_db` holds, for each waveform, the sorted peak-to-average power of random blocks.
    `bit_rate_bps` is the first row's, and counts guards, and any pilots and code. `notes` say how
    the channels and waveforms were used, and `finding` says which is best. `snr_convention` is
    `band` for the modem.
    """

    rows: tuple[Row, ...]
    symbol_mse: np.ndarray | None
    block_peaks_db: dict[str, np.ndarray]
    bit_rate_bps: float
    notes: tuple[str, ...]
    finding: str
    snr_convention: str
