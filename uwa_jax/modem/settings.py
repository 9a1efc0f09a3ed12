"""What the modem's commands are asked to do."""

from dataclasses import dataclass

from uwa_jax.options import Checked, number, one_of, option, seed_option, whole

MAX_SAMPLE_RATE_HZ = 50_000_000


@dataclass(frozen=True, kw_only=True)
class TransmitSettings(Checked):
    sample_rate_hz: int | None = option(
        None,
        whole(100, MAX_SAMPLE_RATE_HZ),
        "48,000 if not given, doubled until it holds the band.",
    )


@dataclass(frozen=True, kw_only=True)
class PropagateSettings(Checked):
    snr_db: float = option(20.0, number(-60, 200), "Received signal over the noise in the band.")
    doppler_spread: float | None = option(
        None,
        number(0, 0.1),
        "Give the paths one common Doppler scale, and at most this much each beyond it, as 5e-5. "
        "If not given, each has its own up to the scenario's speed.",
    )
    seed: int = seed_option()


@dataclass(frozen=True, kw_only=True)
class ReceiveSettings(Checked):
    receiver: str = option("lmmse", one_of("receiver", ("lmmse", "zf", "ep")), "lmmse, zf or ep.")
