"""One batch of channels through the link: bits, modulation, the sea, noise and a receiver."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from uwa_jax import devices
from uwa_jax.channel.banded import BandedChannel
from uwa_jax.channel.noise import NOISES
from uwa_jax.channel.sources import Source
from uwa_jax.keys import Stream, key_for, keys_for
from uwa_jax.receivers.choice import Receiver
from uwa_jax.receivers.cholesky import MIN_NOISE_VARIANCE
from uwa_jax.receivers.constellations import Constellation
from uwa_jax.receivers.equalised import Equalised
from uwa_jax.receivers.lmmse import banded_mse
from uwa_jax.scenario import Scenario
from uwa_jax.training.objective import fairness


@dataclass(frozen=True)
class Link:
    """What a batch is compiled for."""

    receiver: Receiver
    constellation: Constellation
    noise: str
    mesh: Mesh


class Batch(NamedTuple):
    """What changes without recompiling. Channel and block numbers of −1 only fill the batch."""

    source: Any
    seed: Any
    channels: Any
    blocks: Any
    waveforms: Any
    noise_variances: Any


class Counts(NamedTuple):
    """Each of shape (channels, SNRs, waveforms), but for `badness`: (channels,)."""

    bit_errors: Any
    block_errors: Any
    ber_matched_filter: Any
    finite: Any
    badness: Any


class Analysis(NamedTuple):
    """Each of shape (channels, SNRs, waveforms); `mse` has a last axis of symbols."""

    fairness: Any
    ber_predicted: Any
    ber_equal_mse: Any
    mse: Any


@functools.partial(jax.jit, static_argnames=("link", "rank"))
def count_errors(link: Link, batch: Batch, rank: bool = False) -> Counts:
    """The errors of each channel; with `rank`, also how bad it is, whatever its noise."""

    def count(batch: Batch, output: Equalised, labels: Array, badness: Array) -> Counts:
        wrong, finite = output.bit_errors(labels, link.constellation)
        by_block = wrong.sum(axis=-2) * (batch.blocks >= 0)
        errors = by_block.sum(-1)
        bound = jnp.zeros(errors.shape)
        if output.bound_variance is not None:
            bound = link.constellation.bit_error_rate(output.bound_variance).mean(axis=(-2, -1))
        return Counts(errors, (by_block > 0).sum(-1), bound, finite.all((-2, -1)), badness)

    return _simulate(link, batch, count, rank)


@functools.partial(jax.jit, static_argnames="link")
def analyse(link: Link, batch: Batch) -> Analysis:
    """What each channel's per-symbol MSE predicts."""

    def predict(batch: Batch, output: Equalised, *_: Array) -> Analysis:
        even = jax.tree.map(lambda field: field.mean(axis=(-2, -1)), output)
        mse = output.mse.mean(axis=-1)
        return Analysis(
            fairness=fairness(mse),
            ber_predicted=link.constellation.bit_error_rate(output.variance).mean(axis=(-2, -1)),
            ber_equal_mse=link.constellation.bit_error_rate(even.variance),
            mse=mse,
        )

    return _simulate(link, batch, predict, rank=False)


def draw_blocks(
    link: Link, scenario: Scenario, seed: Array, channel: Array, blocks: Array, neighbours: int = 0
) -> tuple[Array, Array, Array]:
    """A channel's symbol labels, (n_symbols, K); those of the neighbouring blocks,
    (neighbours, n_symbols, K); and unit noise, (n_samples, K)."""

    def draw(block: Array) -> tuple[Array, Array, Array]:
        def labels(stream: Stream, *shape: int) -> Array:
            key = key_for(seed, stream, channel, block)
            word = jax.random.bits(key, (*shape, scenario.n_symbols), jnp.uint32)
            return (word % 2**link.constellation.bits).astype(jnp.int32)

        noise = NOISES[link.noise](key_for(seed, Stream.NOISE, channel, block), scenario)
        return labels(Stream.BITS), labels(Stream.NEIGHBOURS, neighbours), noise

    return jax.vmap(draw, out_axes=-1)(blocks)


def _simulate(link: Link, batch: Batch, summarise: Callable[..., Any], rank: bool) -> Any:
    def on_device(channels: Array, batch: Batch) -> Any:
        source, variances = batch.source, batch.noise_variances

        def through(channel: BandedChannel, sent: Array, others: Array, noise: Array) -> Any:
            signal = jax.vmap(channel.propagate)(sent)
            if channel.spill is not None:
                signal += jnp.einsum("brn,wbnk->wrk", channel.spill, others)[:, None]
            received = signal + jnp.sqrt(variances)[:, None, None, None, None] * channel.window(
                noise
            )
            assumed = variances + channel.spill_variance
            output = link.receiver.equalise(
                channel, batch.waveforms, received, assumed, link.constellation
            )
            return output, _badness(source, channel, variances.min()) if rank else jnp.float32(0)

        def draw(channel: Array) -> tuple[Array, Array, Array]:
            return draw_blocks(
                link, source.scenario, batch.seed, channel, batch.blocks, source.n_neighbours
            )

        def modulate(labels: Array) -> Array:
            symbols = jnp.asarray(link.constellation.points)[labels]
            return jnp.einsum("wnm,c...mk->cw...nk", batch.waveforms, symbols)

        labels, other_labels, noise = jax.vmap(draw)(channels)
        keys = keys_for(batch.seed, Stream.EVALUATION_CHANNELS, channels)
        each = modulate(labels), modulate(other_labels), noise
        output, badness = source.map(through, keys, *each, dense=link.receiver.dense)
        return jax.vmap(functools.partial(summarise, batch))(output, labels, badness)

    with jax.default_matmul_precision("highest"):
        spread = devices.spread(on_device, link.mesh, devices.BATCH, devices.WHOLE)
        results = spread(batch.channels, batch._replace(channels=None))
    # Every process gets every channel's counts, so all of them decide alike when to stop.
    return jax.lax.with_sharding_constraint(results, devices.replicated(link.mesh))


def _badness(source: Source, channel: BandedChannel, noise_variance: Array) -> Array:
    """About the channel's mean MSE: that of eight symbols spread over the whole block."""
    n = source.scenario.n_symbols
    probes = np.exp(2j * np.pi * np.random.RandomState(0).random((n, 8))).astype(np.complex64)
    variance = jnp.maximum(noise_variance, MIN_NOISE_VARIANCE * source.peak_power)
    return banded_mse(channel, jnp.asarray(probes), variance).mean() / n
