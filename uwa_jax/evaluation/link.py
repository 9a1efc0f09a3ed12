"""One batch of channels through the link: bits, modulation, the sea, noise and a receiver."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh

from uwa_jax import devices
from uwa_jax.channel.banded import BandedChannel
from uwa_jax.channel.noise import NOISES
from uwa_jax.evaluation.frames import receive_frames
from uwa_jax.keys import Stream, key_for, keys_for
from uwa_jax.modem.block_frame import Frame
from uwa_jax.modem.receive.blocks.estimation import n_received
from uwa_jax.receivers.choice import Receiver
from uwa_jax.receivers.constellations import Constellation
from uwa_jax.receivers.equalised import Equalised
from uwa_jax.scenario import Scenario


@dataclass(frozen=True)
class Link:
    """What a batch is compiled for."""

    receiver: Receiver
    constellation: Constellation
    noise: str
    mesh: Mesh
    # With either of these, each of a batch's block numbers stands for a whole frame.
    coded: bool = False
    estimated: bool = False


class Batch(NamedTuple):
    """What changes without recompiling. Channel and block numbers of −1 only fill the batch."""

    source: Any
    seed: Any
    channels: Any
    blocks: Any
    waveforms: Any
    noise_variances: Any


class Outcome(NamedTuple):
    """One channel's transmission. `informed` is the output of a receiver that is told the channel,
    where `output` is that of one that is not."""

    output: Equalised
    informed: Equalised | None
    labels: Array
    message: Array | None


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

        noise = NOISES[link.noise](
            key_for(seed, Stream.NOISE, channel, block), scenario, scenario.n_samples
        )
        return labels(Stream.BITS), labels(Stream.NEIGHBOURS, neighbours), noise

    return jax.vmap(draw, out_axes=-1)(blocks)


def simulate(link: Link, batch: Batch, summarise: Callable[..., Any]) -> Any:
    def on_device(channels: Array, batch: Batch) -> Any:
        source, variances = batch.source, batch.noise_variances

        def through(channel: BandedChannel, sent: Array, others: Array, noise: Array) -> Equalised:
            signal = jax.vmap(channel.propagate)(sent)
            if channel.spill is not None:
                signal += jnp.einsum("brn,wbnk->wrk", channel.spill, others)[:, None]
            received = signal + jnp.sqrt(variances)[:, None, None, None, None] * channel.window(
                noise
            )
            assumed = variances + channel.spill_variance
            return link.receiver.equalise(
                channel, batch.waveforms, received, assumed, link.constellation
            )

        def draw(channel: Array) -> tuple[Array, Array, Array, Array | None]:
            blocks = batch.blocks
            if link.coded or link.estimated:
                blocks = blocks[0] * frame.n_blocks + jnp.arange(frame.n_blocks, dtype=jnp.int32)
            drawn = draw_blocks(
                link, source.scenario, batch.seed, channel, blocks, source.n_neighbours
            )
            (labels, others, noise), message = drawn, None
            if link.estimated:
                key = key_for(batch.seed, Stream.NOISE, channel, blocks[0])
                noise = NOISES[link.noise](key, source.scenario, n_received(frame))
            if link.coded:
                key = key_for(batch.seed, Stream.BITS, channel, blocks[0])
                message = jax.random.randint(key, (frame.message_bits,), 0, 2, jnp.int32)
                labels = frame.encode(message)
            return labels, others, noise, message

        def modulate(labels: Array) -> Array:
            return jnp.einsum("wnm,c...mk->cw...nk", batch.waveforms, points[labels])

        def through_frame(key: Array, labels: Array, noise: Array) -> tuple[Equalised, Equalised]:
            sent = batch.waveforms, points[labels], noise, variances
            return receive_frames(frame, link.receiver.equalise, source.paths(key), *sent)

        frame, points = (
            Frame(source.scenario, link.constellation),
            jnp.asarray(link.constellation.points),
        )
        labels, others, noise, message = jax.vmap(draw)(channels)
        keys = keys_for(batch.seed, Stream.EVALUATION_CHANNELS, channels)
        informed = None
        if link.estimated:
            output, informed = devices.each(through_frame, keys, labels, noise)
        else:
            each = modulate(labels), modulate(others), noise
            output = source.map(through, keys, *each, dense=link.receiver.dense)
        outcome = Outcome(output, informed, labels, message)
        one = functools.partial(summarise, batch)
        # Decoding stops early, which only pays one codeword at a time.
        return devices.each(one, outcome) if link.coded else jax.vmap(one)(outcome)

    with jax.default_matmul_precision("highest"):
        spread = devices.spread(on_device, link.mesh, devices.BATCH, devices.WHOLE)
        results = spread(batch.channels, batch._replace(channels=None))
    return devices.for_every_process(results, link.mesh)
