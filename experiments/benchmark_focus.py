"""Time to a given precision at 30 dB, with blocks spent evenly and with `focus`.

    python experiments/benchmark_focus.py

Every way meets the same channels. An interval's width falls as one over the root of the time, so
time × width² compares the times that they need for any one precision.
"""

import time

import as_the_commands  # noqa: F401
from absl import app, flags

import uwa_jax as uwa

CHANNELS = flags.DEFINE_integer("channels", 20_480, "Channels for each way.")
WAVEFORMS = flags.DEFINE_list("waveforms", ["ofdm", "oddm:64x4"], "Waveforms to simulate.")
WAYS = [{"blocks": 1}, {"blocks": 8}, {"blocks": 1, "focus": True}]


def main(_: list[str]) -> None:
    def evaluate(channels: int, way: dict) -> tuple:
        job = {"snr_db": 30, "snr_convention": "authors", "analysis_channels": 0}
        return uwa.evaluate("paper", WAVEFORMS.value, channels=channels, **job, **way).rows

    first = {}
    for way in WAYS:
        evaluate(256, way)  # compiles
        start = time.perf_counter()
        rows = evaluate(CHANNELS.value, way)
        seconds = time.perf_counter() - start
        for row in rows:
            cost = seconds * (row.ber_high - row.ber_low) ** 2
            speed = first.setdefault(row.waveform, cost) / cost
            print(
                f"{way} {row.waveform}: {seconds:.0f} s, BER {row.ber:.2e} "
                f"({row.ber_low:.2e} to {row.ber_high:.2e}), {speed:.1f} x as fast",
                flush=True,
            )


if __name__ == "__main__":
    app.run(main)
