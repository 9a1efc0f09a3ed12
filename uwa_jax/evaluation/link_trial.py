"""Waveforms through the link at the symbol rate, in compiled batches on every device."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from uwa_jax import devices
from uwa_jax.channel.sources import Source
from uwa_jax.errors import NumericalError
from uwa_jax.evaluation.link import Batch, Link
from uwa_jax.evaluation.measures import Analysis, analyse, count_errors
from uwa_jax.evaluation.settings import EvaluationSettings, noise_variance
from uwa_jax.evaluation.sizing import BLOCKS_AT_ONCE, SNRS_AT_ONCE, batch_size
from uwa_jax.evaluation.tally import Tally
from uwa_jax.evaluation.trial import Counts
from uwa_jax.keys import Stream, keys_for
from uwa_jax.modem.block_frame import Frame
from uwa_jax.receivers.choice import receiver_for
from uwa_jax.receivers.constellations import CONSTELLATIONS

# The share of a time budget that the analysis may take.
_ANALYSIS_SHARE = 0.25


class LinkTrial:
    """A stack of waveforms, (W, N, N), on the same channels, bits and noise."""

    def __init__(
        self,
        source: Source,
        waveforms: Sequence[np.ndarray],
        settings: EvaluationSettings,
    ) -> None:
        self.source, self.settings = source, settings
        self.constellation = CONSTELLATIONS[settings.constellation]
        scenario, bits = source.scenario, self.constellation.bits
        self.coded, self.estimated = settings.code == "ldpc", settings.csi == "estimated"
        self.units, bits_per_unit = settings.blocks, scenario.n_symbols * bits
        self._blocks_at_once, samples, rate = BLOCKS_AT_ONCE, scenario.n_samples, 1.0
        if self.coded or self.estimated:
            frame = Frame(scenario, self.constellation)
            self.units, self._blocks_at_once = -(-settings.blocks // frame.n_blocks), 1
            bits_per_unit = frame.message_bits if self.coded else frame.n_bits
            samples = frame.length if self.estimated else frame.n_blocks * samples
            rate = bits_per_unit / frame.n_bits
        self.bits_per_unit = np.full(len(waveforms), bits_per_unit)
        self.bit_rates_bps = self.bits_per_unit / (samples * scenario.symbol_period_s)
        bits_in_snr = bits * (rate if settings.snr_convention == "ebn0" else 1)
        self.noise_variances = np.array(
            [
                noise_variance(snr_db, settings.snr_convention, bits_in_snr, scenario.roll_off)
                for snr_db in settings.snr_db
            ]
        )
        self.shape = len(settings.snr_db), len(settings.receivers), len(waveforms)
        self.analysis_channels = min(settings.analysis_channels, settings.channels)
        self.mesh = devices.device_mesh()
        self.waveforms = waveforms
        self._waveforms = jax.device_put(np.stack(waveforms), devices.replicated(self.mesh))

    def needs_analysis(self, tally: Tally) -> bool:
        budget_s = _ANALYSIS_SHARE * (self.settings.time_budget_s or np.inf)
        return bool(tally.analysed < self.analysis_channels and tally.elapsed_s < budget_s)

    def analyse(self, tally: Tally, clock: Callable[[], float]) -> Iterator[None]:
        """Adds the predictions to `tally`. It pauses after each batch, when `tally` is fit to save.

        `clock` gives the seconds spent on this evaluation, the same in every process.
        """
        while self.needs_analysis(tally):
            self._analyse_batch(tally)
            tally.elapsed_s[...] = clock()
            yield

    def batch_size(self) -> int:
        return self._batch_size(self.units)

    def count(self, channels: np.ndarray, snrs: np.ndarray, into: Counts) -> Iterator[None]:
        filled = _fill(channels, self.batch_size())
        at_once = _even_share(self.units, self._blocks_at_once)
        for first in range(0, self.units, at_once):
            if first:
                yield
            blocks = range(first, min(first + at_once, self.units))
            batch, share = self._batch(filled, _fill(blocks, at_once)), len(blocks) / self.units
            for link, served, receiver in self._jobs(snrs):
                found = _fetch(count_errors(link, self._at(batch, served)), len(channels))
                self._require_finite(found.finite, channels, served)
                for name, total in into._asdict().items():
                    weight = share if name.startswith("ber_") else 1
                    total[:, served, receiver] += weight * getattr(found, name)

    def first_calls(self) -> Iterator[tuple[Any, Link, Batch]]:
        """Each compiled step with its arguments, to compile for hardware that is not at hand."""
        blocks = np.arange(_even_share(self.units, self._blocks_at_once))
        counted = self._batch(np.arange(self._batch_size(self.units)), blocks)
        analysed = self._batch(np.arange(self._batch_size(1, self.analysis_channels)), blocks[:1])
        for link, snrs, _ in self._jobs(np.arange(self.shape[0])):
            yield count_errors, link, self._at(counted, snrs)
            plain = dataclasses.replace(link, coded=False, estimated=False)
            yield analyse, plain, self._at(analysed, snrs)

    def _analyse_batch(self, tally: Tally) -> None:
        size = self._batch_size(1, self.analysis_channels)
        channels = np.arange(
            int(tally.analysed), min(tally.analysed + size, self.analysis_channels)
        )
        batch = self._batch(_fill(channels, size), np.arange(1))
        for link, snrs, receiver in self._jobs(tally.running):
            result = analyse(
                dataclasses.replace(link, coded=False, estimated=False), self._at(batch, snrs)
            )
            for name, values in zip(Analysis._fields, _fetch(result, len(channels)), strict=True):
                self._require_finite(np.isfinite(values), channels, snrs)
                getattr(tally, name)[snrs, receiver] += values.sum(axis=0, dtype=np.float64)
        tally.analysed += len(channels)

    def _jobs(self, snrs: np.ndarray) -> Iterator[tuple[Link, np.ndarray, int]]:
        """Each compiled link, with the SNR points and the receiver that it serves."""
        for index, name in enumerate(self.settings.receivers):
            relative = self.noise_variances[snrs] / self.source.peak_power
            chosen = [receiver_for(name, variance) for variance in relative]
            for receiver in dict.fromkeys(chosen):
                link = Link(
                    receiver,
                    self.constellation,
                    self.settings.noise,
                    self.mesh,
                    self.coded,
                    self.estimated,
                )
                served = snrs[[choice == receiver for choice in chosen]]
                for group in np.array_split(served, -(-len(served) // SNRS_AT_ONCE)):
                    yield link, group, index

    def _batch(self, channels: np.ndarray, blocks: np.ndarray) -> Batch:
        numbers = channels.astype(np.int32), blocks.astype(np.int32)
        source = self.source.ready(lambda: self._keys(channels))
        return Batch(source, np.uint32(self.settings.seed), *numbers, self._waveforms, None)

    def _at(self, batch: Batch, snrs: np.ndarray) -> Batch:
        return batch._replace(noise_variances=self.noise_variances[snrs].astype(np.float32))

    def _keys(self, channels: np.ndarray) -> jax.Array:
        return keys_for(self.settings.seed, Stream.EVALUATION_CHANNELS, channels.astype(np.int32))

    def _batch_size(self, blocks: int, channels: int | None = None) -> int:
        wanted = channels or self.settings.channels
        return batch_size(self.source, self.settings, len(self.waveforms), blocks, wanted)

    def _require_finite(self, finite: np.ndarray, channels: np.ndarray, snrs: np.ndarray) -> None:
        if not finite.all():
            channel, snr = np.argwhere(~finite)[0][:2]
            raise NumericalError(
                f"channel {channels[channel]} is past float32's range at "
                f"{self.settings.snr_db[snrs[snr]]:g} dB, so its errors cannot be counted: "
                "leave that SNR out"
            )


def _even_share(count: int, most: int) -> int:
    """The least part size that splits `count` into as few parts as `most` does."""
    return -(-count // -(-count // most))


def _fill(numbers: np.ndarray | range, size: int) -> np.ndarray:
    return np.pad(numbers, (0, size - len(numbers)), constant_values=-1)


def _fetch(result: Any, count: int) -> Any:
    return jax.tree.map(lambda array: np.asarray(array)[:count], result)
