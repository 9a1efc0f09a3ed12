"""Waveforms against a reference on the same fresh channels, with each difference's interval.

    python experiments/compare.py --waveforms=uwa256 --against=path/to/F.mat --snr_db=0:5:30

`--against=catalogue` takes whichever formula has the best fairness on those very channels.
Fairness is at Es/N0 = 20 dB; BER is for QPSK, LMMSE, white noise and the authors' SNR.
"""

import as_the_commands  # noqa: F401
import numpy as np
import paired
from absl import app, flags

import uwa_jax as uwa
from uwa_jax.evaluation.settings import EvaluationSettings
from uwa_jax.keys import Stream
from uwa_jax.sources.statistical import statistical_source
from uwa_jax.training.objective import MseObjective
from uwa_jax.training.scoring import every_chirp, objective_and_fairness, score_stream
from uwa_jax.waveforms.catalogue import all_but_chirps

SCENARIO = flags.DEFINE_string("scenario", "paper", "A preset or a TOML file.")
WAVEFORMS = flags.DEFINE_list("waveforms", ["uwa256"], "Names or files.")
AGAINST = flags.DEFINE_string("against", "catalogue", "The reference waveform.")
SNR_DB = flags.DEFINE_string("snr_db", None, "Also compare the BER at these SNRs.")
FAIRNESS = flags.DEFINE_boolean("fairness", True, "Compare the fairness.")
CHANNELS = flags.DEFINE_integer("channels", 20_000, "Channels.")
BLOCKS = flags.DEFINE_integer("blocks", 4, "Blocks for each channel.")


def main(_: list[str]) -> None:
    scenario, against = uwa.load_scenario(SCENARIO.value), AGAINST.value

    def score(scorer: object, names: list[str]) -> np.ndarray:
        matrices = [uwa.load_waveform(name, scenario.n_symbols) for name in names]
        stream = 0, Stream.EVALUATION_CHANNELS, range(CHANNELS.value)
        return score_stream(
            scorer, MseObjective(0.01), statistical_source(scenario), matrices, *stream
        )

    if against == "catalogue":
        names = all_but_chirps(scenario.n_symbols)
        scores = score(objective_and_fairness, names)[:, 0], score(every_chirp, ["sc"])
        best = np.concatenate(scores, axis=1).mean(axis=0).argmin()
        against = names[best] if best < len(names) else f"afdm:{best - len(names)}"
    if FAIRNESS.value:
        *columns, reference = score(objective_and_fairness, [*WAVEFORMS.value, against])[:, 1].T
        print(f"{against}: fairness {paired.mean_interval(reference, '.5f')}")
        for name, own in zip(WAVEFORMS.value, columns, strict=True):
            print(
                f"{name}: fairness {own.mean():.5f}, ratio {paired.ratio_interval(own, reference)}"
            )
    if SNR_DB.value:
        settings = {"snr_db": SNR_DB.value, "channels": CHANNELS.value, "blocks": BLOCKS.value}
        *columns, reference = paired.rates_by_channel(
            scenario, [*WAVEFORMS.value, against], **settings
        )[0].T
        points = EvaluationSettings(snr_db=SNR_DB.value).snr_db
        for name, column in zip(WAVEFORMS.value, columns, strict=True):
            for snr_db, own, other in zip(points, column, reference, strict=True):
                print(
                    f"{name} at {snr_db:g} dB: BER {own.mean():.3e} against {other.mean():.3e}, "
                    f"difference {paired.mean_interval(own - other, '+.1e')}"
                )


if __name__ == "__main__":
    app.run(main)
