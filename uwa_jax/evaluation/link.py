"""Blocks through the link: bits, modulation, the peak limit, the sea, noise and a receiver."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh

from uwa_jax import devices
from uwa_jax.channel.banded import BandedChannel
from uwa_jax.channel.noise import NOISES
from uwa_jax.evaluation.trial import Counts
from uwa_jax.keys import Stream, key_for, keys_for
from uwa_jax.linalg import matmul
from uwa_jax.receivers.constellations import Constellation
from uwa_jax.receivers.receiver import Detection, Factorises, Receiver, Setup
from uwa_jax.sources.source import Source, hydrophone_key
from uwa_jax.waveforms.peak_power import clipped


class Batch(NamedTuple):
    """What changes without recompiling. Channel and unit numbers of −1 only fill the batch.

    `waveforms` is (W, N, K).
    """

    source: Any
    seed: Any
    channels: Any
    units: Any
    waveforms: Any
    noise_variances: Any


class Unit(Protocol):
    """What is counted as right or wrong: a block, or a frame of them. It is hashable."""

    @property
    def n_blocks(self) -> int: ...

    @property
    def n_bits(self) -> int:
        """Of the message."""

    @property
    def n_periods(self) -> int: ...

    @property
    def code_rate(self) -> float: ...

    @property
    def at_once(self) -> int:
        """The most units of a channel in one batch."""

    def count(self, link: "Link", batch: Batch) -> tuple[Counts, Array]:
        """On one device: the counts, and whether all was finite: (channels, SNRs, waveforms)."""


@dataclass(frozen=True)
class Link:
    """What a batch is compiled for."""

    unit: Unit
    receiver: Receiver
    constellation: Constellation
    noise: str
    mesh: Mesh
    is_unitary: bool = True
    clip_db: float | None = None


class Drawn(NamedTuple):
    """For K blocks: symbol labels, (symbols, K); those of the neighbouring blocks, (neighbours,
    symbols, K); and unit noise, (rows, K)."""

    labels: Array
    neighbours: Array
    noise: Array


def draw_blocks(link: Link, batch: Batch, channel: Array, blocks: Array) -> Drawn:
    source: Source = batch.source
    scenario, layout = source.scenario, source.layout

    def draw(block: Array) -> Drawn:
        def labels(stream: Stream, *shape: int) -> Array:
            key = key_for(batch.seed, stream, channel, block)
            word = jax.random.bits(key, (*shape, scenario.n_symbols), jnp.uint32)
            # A tall waveform sends the first of the symbols that a square one would.
            word = word[..., : batch.waveforms.shape[2]]
            return (word % 2**link.constellation.bits).astype(jnp.int32)

        key = key_for(batch.seed, Stream.NOISE, channel, block)
        noises = [
            NOISES[link.noise](hydrophone_key(key, phone), scenario, layout.window(scenario))
            for phone in range(layout.hydrophones)
        ]
        neighbours = labels(Stream.NEIGHBOURS, source.n_neighbours)
        return Drawn(labels(Stream.BITS), neighbours, jnp.concatenate(noises))

    return jax.vmap(draw, out_axes=-1)(blocks)


def channel_keys(batch: Batch) -> Array:
    return keys_for(batch.seed, Stream.EVALUATION_CHANNELS, batch.channels)


def through_link(link: Link, batch: Batch, drawn: Drawn) -> Any:
    """The `Detection` of each channel's blocks: (channels, SNRs, waveforms, symbols, K)."""
    source: Source = batch.source
    setup = Setup(link.constellation, source.layout.hydrophones)

    def modulate(labels: Array) -> Array:
        symbols = jnp.asarray(link.constellation.points)[labels]
        samples = jnp.einsum("wnm,c...mk->cw...nk", batch.waveforms, symbols)
        if link.clip_db is None or not samples.size:
            return samples
        return clipped(samples, link.clip_db, source.scenario.roll_off, source.layout.cyclic)

    def through(channel: BandedChannel, sent: Array, others: Array, noise: Array) -> Detection:
        signal = jax.vmap(channel.propagate)(sent)
        if channel.spill is not None:
            signal += jnp.einsum("brn,wbnk->wrk", channel.spill, others)[:, None]
        window = channel.window(noise)
        received = jax.vmap(lambda level: signal + level * window)(jnp.sqrt(batch.noise_variances))
        assumed = batch.noise_variances + channel.spill_variance
        if link.is_unitary or not link.receiver.needs_unitary:
            return _shared(link.receiver, setup, channel, batch.waveforms, received, assumed)
        return _apart(link.receiver, setup, channel, batch.waveforms, received, assumed)

    each = modulate(drawn.labels), modulate(drawn.neighbours), drawn.noise
    dense = link.receiver.dense or not link.is_unitary
    return source.map(through, channel_keys(batch), *each, dense=dense)


def _shared(
    receiver: Receiver,
    setup: Setup,
    channel: BandedChannel,
    waveforms: Array,
    received: Array,
    variances: Array,
) -> Any:
    """For samples at each SNR and waveform. Each stage is done once for all of the next."""

    def over(level: Factorises, function: Any, *batches: Array) -> Any:
        if receiver.factorises >= level:
            return devices.each(function, *batches)
        return jax.vmap(function)(*batches)

    at_noise = receiver.on(channel, setup)

    def at_snr(variance: Array, by_waveform: Array) -> Any:
        return over(Factorises.EACH_WAVEFORM, at_noise(variance), waveforms, by_waveform)

    return over(Factorises.EACH_NOISE, at_snr, variances, received)


def _apart(
    receiver: Receiver,
    setup: Setup,
    channel: BandedChannel,
    waveforms: Array,
    received: Array,
    variances: Array,
) -> Any:
    """`_shared` for waveforms that are not unitary, each of which makes its own channel, HF."""
    identity = jnp.eye(waveforms.shape[2], dtype=jnp.complex64)[None]

    def of_waveform(F: Array, by_snr: Array) -> Any:
        own = BandedChannel.dense(matmul(channel.slabs[0], F))
        return _shared(receiver, setup, own, identity, by_snr[:, None], variances)

    found = devices.each(of_waveform, waveforms, received.swapaxes(0, 1))
    return jax.tree.map(lambda field: field[:, :, 0].swapaxes(0, 1), found)
