"""Each channel's own results, for intervals on the difference between two waveforms."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import uwa_jax as uwa
from uwa_jax.evaluation.tally import Tally
from uwa_jax.evaluation.trial import Counts
from uwa_jax.runs.evaluate import EvaluationJob
from uwa_jax.sites.site import statistical_channels


def rates_by_channel(
    scenario: uwa.Scenario, waveforms: Sequence[str], **settings: Any
) -> tuple[np.ndarray, np.ndarray]:
    """BER and the matched-filter bound for one receiver, each (channels, SNRs, waveforms)."""
    batches = []

    class Recorded(Tally):
        def add(self, counts: Counts, *rest: Any) -> None:
            batches.append(counts)
            super().add(counts, *rest)

    labelled = dict(enumerate(waveforms))
    settings |= {"snr_convention": "authors", "analysis_channels": 0}
    job = EvaluationJob(statistical_channels(scenario), labelled, settings).points[0].simulation()
    for _ in job.simulate(Recorded(**vars(job.start())), float):
        pass
    counts = Counts(*(np.concatenate(field)[:, :, 0] for field in zip(*batches, strict=True)))
    return counts.bit_errors / job.bits_per_channel, counts.ber_matched_filter


def mean_interval(values: np.ndarray, form: str) -> str:
    """The mean and its normal 95% interval."""
    mean, half = values.mean(), 1.96 * values.std(ddof=1) / np.sqrt(len(values))
    return f"{mean:{form}} ({mean - half:{form}} to {mean + half:{form}})"


def ratio_interval(top: np.ndarray, bottom: np.ndarray) -> str:
    """The ratio of two paired means and its 95% interval, by the delta method."""
    ratio = top.mean() / bottom.mean()
    return mean_interval(ratio + (top - ratio * bottom) / bottom.mean(), ".3f")
