"""Each channel's own results, for intervals on the difference between two waveforms."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import uwa_jax as uwa
from uwa_jax.channel.sources import statistical_source
from uwa_jax.evaluation.monte_carlo import MonteCarlo
from uwa_jax.evaluation.settings import EvaluationSettings
from uwa_jax.evaluation.tally import Tally


def rates_by_channel(
    scenario: uwa.Scenario, waveforms: Sequence[str], **settings: Any
) -> tuple[np.ndarray, np.ndarray]:
    """BER and the matched-filter bound for one receiver, each (channels, SNRs, waveforms)."""
    batches = []

    class Recorded(Tally):
        def add(self, counts: np.ndarray, *rest: Any) -> None:
            batches.append(counts)
            super().add(counts, *rest)

    matrices = [uwa.load_waveform(name, scenario.n_symbols) for name in waveforms]
    checked = EvaluationSettings(snr_convention="authors", analysis_channels=0, **settings)
    job = MonteCarlo(statistical_source(scenario), matrices, checked)
    for _ in job.simulate(Recorded(**vars(job.start())), float):
        pass
    errors, _, bound = np.concatenate(batches, axis=1)[:3, :, :, 0]
    return errors / (job.bits_per_block * checked.blocks), bound


def mean_interval(values: np.ndarray, form: str) -> str:
    """The mean and its normal 95% interval."""
    mean, half = values.mean(), 1.96 * values.std(ddof=1) / np.sqrt(len(values))
    return f"{mean:{form}} ({mean - half:{form}} to {mean + half:{form}})"


def ratio_interval(top: np.ndarray, bottom: np.ndarray) -> str:
    """The ratio of two paired means and its 95% interval, by the delta method."""
    ratio = top.mean() / bottom.mean()
    return mean_interval(ratio + (top - ratio * bottom) / bottom.mean(), ".3f")
