"""What the modem's commands are asked to do."""

from dataclasses import dataclass

from uwa_jax.modem.modes import MODES
from uwa_jax.options import Checked, number, one_of, option, seed_option, whole
from uwa_jax.sites.sea_settings import SeaSettings

MAX_SAMPLE_RATE_HZ = 50_000_000
SNR_LIMITS_DB = -60, 200


@dataclass(frozen=True, kw_only=True)
class TransmitSettings(Checked):
    mode: str | None = option(
        None,
        one_of("mode", list(MODES)),
        f"{', '.join(MODES)}: frames for seas that fade, ring and move. Without it, version 1.",
    )
    sample_rate_hz: int | None = option(
        None,
        whole(100, MAX_SAMPLE_RATE_HZ),
        "48,000 if not given, doubled until it holds the band.",
    )


@dataclass(frozen=True, kw_only=True)
class PropagateSettings(SeaSettings):
    snr_db: float = option(
        20.0,
        number(*SNR_LIMITS_DB),
        "Received signal over the noise in the band. A described sea's source level sets it.",
    )
    seed: int = seed_option()


@dataclass(frozen=True, kw_only=True)
class ReceiveSettings(Checked):
    receiver: str = option("lmmse", one_of("receiver", ("lmmse", "zf", "ep")), "lmmse, zf or ep.")
