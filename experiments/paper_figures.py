"""Both BER figures of Wang et al. (2025): Table I, and the robustness test.

    python experiments/paper_figures.py --published=path/to/F.mat

Writes paper_figures.png, and a full evaluation folder for each scenario. The same command resumes.
"""

from pathlib import Path

import as_the_commands  # noqa: F401
from absl import app, flags
from matplotlib.figure import Figure

import uwa_jax as uwa
from uwa_jax.report import curves, plots, table

PUBLISHED = flags.DEFINE_string("published", None, "Path of the authors' F.mat, to include it.")
NOISE = flags.DEFINE_enum("noise", "authors", ["authors", "white"], "The paper used the first.")
CHANNELS = flags.DEFINE_integer("channels", 100_000, "Channels for each figure.")
OUT = flags.DEFINE_string("out", "runs/paper_figures", "Folder for the results.")
TITLES = {"paper": "Table I", "robust": "Robustness: 35 kHz, 15 paths, 10 knots"}


def main(_: list[str]) -> None:
    waveforms = {name: name for name in ("ofdm", "sc", "oddm:64x4", "siamese256")}
    if PUBLISHED.value:
        waveforms["published"] = PUBLISHED.value
    out = Path(OUT.value) / NOISE.value
    figure = Figure(figsize=(12, 5), layout="constrained")
    for axes, (scenario, title) in zip(figure.subplots(1, 2), TITLES.items(), strict=True):
        rows = uwa.evaluate(
            scenario,
            waveforms,
            snr_convention="authors",
            noise=NOISE.value,
            channels=CHANNELS.value,
            analysis_channels=0,
            out=out / scenario,
            progress=True,
        ).rows
        print(f"{title}\n{table.text_table(rows)}")
        axes.legend(handles=curves.draw_ber(axes, rows, "authors"), loc="lower left")
        axes.set_title(title)
    noise = "the authors' noise" if NOISE.value == "authors" else "white noise"
    figure.suptitle(f"QPSK, LMMSE, {noise}, {CHANNELS.value:,} channels")
    (out / "paper_figures.png").write_bytes(plots.png(figure))


if __name__ == "__main__":
    app.run(main)
