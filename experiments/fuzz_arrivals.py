"""Feeds damaged arrivals files to the reader. Each must parse or be refused, and quickly.

PYTHONPATH=. python experiments/fuzz_arrivals.py --seconds=180
"""

import collections
import itertools
import tempfile
import time
from pathlib import Path

from absl import app, flags

from tests.formats.arrivals_files import try_damaged

SECONDS = flags.DEFINE_float("seconds", 180, "How long to go on.")


def main(_: list[str]) -> None:
    outcomes, slowest_s, end = collections.Counter(), 0.0, time.monotonic() + SECONDS.value
    with tempfile.TemporaryDirectory() as folder:
        for seed in itertools.takewhile(lambda _: time.monotonic() < end, itertools.count()):
            start = time.process_time()
            outcomes[try_damaged(seed, Path(folder, "fuzz.arr"))] += 1
            slowest_s = max(slowest_s, time.process_time() - start)
    print(f"{dict(outcomes)}; the slowest took {slowest_s:.2f} s")


if __name__ == "__main__":
    app.run(main)
