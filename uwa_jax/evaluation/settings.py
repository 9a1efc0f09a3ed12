"""What an evaluation is asked to do."""

import dataclasses
import math
import re
from dataclasses import dataclass
from typing import Any

from uwa_jax.errors import InputError
from uwa_jax.modem.modes import MODES
from uwa_jax.options import (
    added,
    changed_fields,
    constellation_option,
    names_of,
    number,
    one_of,
    option,
    seed_option,
    several,
    whole,
)
from uwa_jax.sea_settings import SeaSettings

RECEIVERS = ("lmmse", "zf", "ep")
SNR_CONVENTIONS = ("esn0", "ebn0", "authors")
NOISES = ("white", "authors", "ocean", "impulsive")
MAX_SNR_POINTS = 200
MAX_CHANNELS = 10**9
_MODEM_CHANNELS = 100
_NOT_FOR_MODES = ("receivers", "constellation", "snr_convention", "noise", "code", "csi")

snr_value = number(-40, 100, ": beyond that, float32 rounding hides the signal or the noise")


def _snr_points(name: str, value: Any) -> tuple[float, ...]:
    """Numbers, and MATLAB's `start:step:stop` or `start:stop`.

    >>> _snr_points("snr_db", "0:2.5:5,30")
    (0.0, 2.5, 5.0, 30.0)
    """
    if isinstance(value, str):
        items = re.split(r"[,;\s]+", re.sub(r"\s*:\s*", ":", value).strip("[] "))
        value = [point for item in items if item for point in _expand_range(name, item)]
    return several(snr_value, MAX_SNR_POINTS)(name, value)


def _expand_range(name: str, text: str) -> list[float]:
    parts = text.split(":")
    start, stop = snr_value(name, parts[0]), snr_value(name, parts[-1])
    step = number(-1000, 1000)(name, parts[1]) if len(parts) == 3 else 1
    if len(parts) > 3 or step == 0 or (stop - start) / step < 0:
        raise InputError(f"{name} {text!r} holds no points: a range is start:step:stop, as 0:5:30")
    steps = (stop - start) / step + 1e-9
    if steps >= MAX_SNR_POINTS:
        raise InputError(f"{name} {text!r} holds more than the limit of {MAX_SNR_POINTS} points")
    return [round(start + k * step, 9) for k in range(math.floor(steps) + 1)]


@dataclass(frozen=True, kw_only=True)
class EvaluationSettings(SeaSettings):
    receivers: tuple[str, ...] = option(
        "lmmse", several(one_of("receiver", RECEIVERS), 8), f"Any of {', '.join(RECEIVERS)}."
    )
    constellation: str = constellation_option()
    snr_db: tuple[float, ...] = option("0:5:30", _snr_points, "A list, or start:step:stop.")
    snr_convention: str = option(
        "esn0", one_of("SNR convention", SNR_CONVENTIONS), f"One of {', '.join(SNR_CONVENTIONS)}."
    )
    noise: str = option("white", one_of("noise", NOISES), f"One of {', '.join(NOISES)}.")
    channels: int = option(
        None,
        whole(1, MAX_CHANNELS),
        "Channels to simulate: 10,000 if not given, or 2,000 from a file. With a precision or a "
        "time budget, the most.",
    )
    blocks: int = option(
        1,
        whole(1, 10**6),
        "Blocks sent through each channel; with a code or estimation, rounded up to frames.",
    )
    analysis_channels: int = option(
        None,
        whole(0, MAX_CHANNELS),
        "Channels that also get the per-symbol MSE behind fairness and ber_predicted: 1,000 if "
        "not given, or 256 from a file.",
    )
    code: str = option(
        "none", one_of("code", ("none", "ldpc")), "none, or ldpc: the modem's rate-1/2 code."
    )
    csi: str = option(
        "perfect",
        one_of("csi", ("perfect", "estimated")),
        "perfect, or estimated: the channel is found from the modem's pilots.",
    )
    precision: float | None = option(
        None,
        number(0.001, 0.5, ": 0.1 asks for ±10%"),
        "Stop each SNR point once every BER at it is known this well: 0.1 is ±10%.",
    )
    time_budget_s: float | None = option(
        None, number(0.001, 10**8), "Stop all SNR points after this many seconds."
    )
    seed: int = seed_option()
    mode: tuple[str, ...] | None = added(
        None,
        several(one_of("mode", list(MODES)), len(MODES)),
        f"Any of {', '.join(MODES)}: count the frames that the real modem loses in passband, on "
        f"{_MODEM_CHANNELS} channels if not given. The SNR is then in the band, and --blocks is "
        "the frames in each message.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        changed = changed_fields(self)
        for name in _NOT_FOR_MODES if self.mode else ():
            if name in changed:
                raise InputError(
                    f"a mode is the whole modem, with its own {name}: leave {name} out"
                )
        for name in () if self.mode else names_of(SeaSettings):
            if name in changed:
                raise InputError(f"{name} acts on audio, so it needs a mode, such as mode=medium")

    def resolved(self, from_file: bool) -> "EvaluationSettings":
        """A file's draws cost more, and its links limit what more of them can show."""
        channels, analysed = (2000, 256) if from_file else (10_000, 1000)
        if self.mode:
            channels, analysed = _MODEM_CHANNELS, 0
        most = (
            MAX_CHANNELS if self.time_budget_s else 100 * channels if self.precision else channels
        )
        analysed = (
            analysed if self.analysis_channels is None or self.mode else self.analysis_channels
        )
        return dataclasses.replace(self, channels=self.channels or most, analysis_channels=analysed)


def noise_variance(
    snr_db: float, convention: str, bits_per_symbol: float, roll_off: float
) -> float:
    """σ² for symbols of unit energy.

    >>> round(1 / noise_variance(0, "authors", 2, 0.65), 9)
    1.65
    """
    scale = {"esn0": 1, "ebn0": bits_per_symbol, "authors": bits_per_symbol * (1 + roll_off) / 2}
    return float(10 ** (-snr_db / 10) / scale[convention])
