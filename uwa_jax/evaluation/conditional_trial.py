"""The conditional estimator: expected errors, on channels that are drawn for each SNR."""

from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from uwa_jax.evaluation.importance import Proposal, fit_proposal
from uwa_jax.evaluation.link_trial import LinkTrial
from uwa_jax.evaluation.settings import noise_variance
from uwa_jax.evaluation.trial import Counts
from uwa_jax.sources.statistical import StatisticalSource


class ConditionalTrial(LinkTrial):
    """At each SNR, every waveform and receiver meets the same channels and bits."""

    snrs_at_once = 1

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._proposals: dict[int, Proposal] = {}

    def count(self, channels: np.ndarray, snrs: np.ndarray, into: Counts) -> Iterator[None]:
        source = self.source
        if not isinstance(source, StatisticalSource) or source.scenario.model == "awgn":
            yield from super().count(channels, snrs, into)
            return
        for snr in snrs:
            proposal = yield from self._proposal(source, snr)
            picked = yield from proposal.pick(channels)
            yield from self._count(proposal.source, picked.numbers, np.array([snr]), into)
            into.bit_errors[:, snr] *= picked.weights[:, None, None]

    def _proposal(self, source: StatisticalSource, snr: int) -> Generator[None, None, Proposal]:
        """It ignores the waveforms, so that each one's result is the same in any company."""
        if snr not in self._proposals:
            settings, bits = self.settings, self.constellation.bits
            variance = noise_variance(
                settings.snr_db[snr], settings.snr_convention, bits, source.scenario.roll_off
            )
            job = source, self.constellation, variance, settings.seed
            self._proposals[snr] = yield from fit_proposal(*job)
        return self._proposals[snr]
