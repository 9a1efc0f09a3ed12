"""What expectation propagation gains on Table I: QPSK, white noise, the authors' SNR.

python experiments/receiver_gain.py --published=path/to/F.mat
"""

import as_the_commands  # noqa: F401
import numpy as np
import paired
from absl import app, flags

import uwa_jax as uwa

PUBLISHED = flags.DEFINE_string("published", None, "Path of the authors' F.mat.", required=True)
CHANNELS = flags.DEFINE_integer("channels", 20_000, "Channels.")
TARGET_BER = 1e-5
EP_SNR_DB, LMMSE_SNR_DB = [12.5, 14.5, 16.5], [23, 25, 27, 29]


def crossing(snr_db: list[float], ber: np.ndarray) -> float:
    """The SNR at the target, interpolated in log BER; NaN outside the points."""
    return np.interp(-np.log(TARGET_BER), -np.log(np.maximum(ber, 1e-12)), snr_db, np.nan, np.nan)


def main(_: list[str]) -> None:
    scenario, job = uwa.load_scenario("paper"), {"channels": CHANNELS.value, "blocks": 2}
    pair = ["uwa256", PUBLISHED.value]
    ep, bound = paired.rates_by_channel(scenario, pair, receivers="ep", snr_db=EP_SNR_DB, **job)
    lmmse, _ = paired.rates_by_channel(scenario, pair[1:], snr_db=LMMSE_SNR_DB, **job)
    print(f"EP at {EP_SNR_DB} dB, uwa256 and published:\n{ep.mean(axis=0)}")
    print(
        f"Published, EP, {EP_SNR_DB[0]} dB: BER {ep[:, 0, 1].mean():.2e}, bound "
        f"{bound[:, 0, 1].mean():.2e}, ratio {paired.ratio_interval(ep[:, 0, 1], bound[:, 0, 1])}"
    )

    def needed(channels: np.ndarray) -> tuple[float, float]:
        ours, theirs = ep[channels, :, 0].mean(axis=0), lmmse[channels, :, 0].mean(axis=0)
        return crossing(EP_SNR_DB, ours), crossing(LMMSE_SNR_DB, theirs)

    ours, theirs = needed(np.arange(len(ep)))
    rng = np.random.default_rng(0)
    gains = [np.diff(needed(rng.integers(len(ep), size=len(ep)))) for _ in range(1000)]
    low, high = np.quantile(gains, [0.025, 0.975])
    print(
        f"SNR for a BER of {TARGET_BER:g}: uwa256 with EP {ours:.1f} dB, published with LMMSE "
        f"{theirs:.1f} dB, gain {theirs - ours:.1f} dB (bootstrap {low:.1f} to {high:.1f})"
    )


if __name__ == "__main__":
    app.run(main)
