"""Time to a given precision at 30 dB, by the blocks sent through each channel.

    python experiments/benchmark_blocks.py

Every run meets the same channels. An interval's width falls as one over the root of the time, so
time × width² compares the times that they need for any one precision.
"""

import time

import as_the_commands  # noqa: F401
from absl import app, flags

import uwa_jax as uwa

CHANNELS = flags.DEFINE_integer("channels", 12_288, "Channels for each run.")
WAVEFORMS = flags.DEFINE_list("waveforms", ["ofdm", "oddm:64x4"], "Waveforms to simulate.")
BLOCKS = [1, 8, 32]


def main(_: list[str]) -> None:
    def evaluate(channels: int, blocks: int) -> tuple:
        job = {"snr_db": 30, "snr_convention": "authors", "analysis_channels": 0}
        return uwa.evaluate("paper", WAVEFORMS.value, channels=channels, blocks=blocks, **job).rows

    first = {}
    for blocks in BLOCKS:
        evaluate(256, blocks)  # compiles
        start = time.perf_counter()
        rows = evaluate(CHANNELS.value, blocks)
        seconds = time.perf_counter() - start
        for row in rows:
            cost = seconds * (row.ber_high - row.ber_low) ** 2
            speed = first.setdefault(row.waveform, cost) / cost
            print(
                f"blocks={blocks} {row.waveform}: {seconds:.0f} s, BER {row.ber:.2e} "
                f"({row.ber_low:.2e} to {row.ber_high:.2e}), {speed:.1f} x as fast",
                flush=True,
            )


if __name__ == "__main__":
    app.run(main)
