"""One frame: estimating, equalising and decoding in rounds, each on what the others found."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from uwa_jax.modem import packets
from uwa_jax.modem.fixed_words import fixed_words
from uwa_jax.modem.receive.spread.channel import Channel
from uwa_jax.modem.receive.spread.soft_decoder import Belief, SoftDecoder
from uwa_jax.modem.spread_frame import SpreadFrame

_MOST_ROUNDS = 16
_FIRST_STEPS, _STEPS, _DECODER_ITERATIONS = 6, 3, 8
_STRAY_ROUNDS = (1, 3, 6)
# A frame is given up after this many rounds that have not lowered the doubt by this share.
_PATIENCE, _PROGRESS = 3, 0.03
_MOST_SOLVER_STEPS, _SOLVER_TOLERANCE = 16, 0.05
# The share of each new prior that replaces the old, and the most of its input that it may echo.
_DAMPING, _MOST_ECHO = 0.8, 0.9


class Outcome(NamedTuple):
    """`packet` is None unless its CRC matches. `symbols` are the equaliser's last estimates."""

    packet: packets.Packet | None
    samples: np.ndarray
    symbols: np.ndarray


def decode(frame: SpreadFrame, channel: Channel) -> Outcome:
    decoder, sent = SoftDecoder(frame), frame.pilot
    prior = known = Belief(np.zeros(frame.n_data, np.complex64), 1.0)
    channel.sound(sent, 1 - frame.mode.pilot_share, _FIRST_STEPS)
    doubts: list[float] = []
    for number in range(1, _MOST_ROUNDS + 1):
        seen = _equalise(frame, channel, sent, known, prior)
        decoder.iterate(seen, _DECODER_ITERATIONS)
        if packet := packets.unpack(decoder.packet):
            sent = frame.samples(decoder.packet)
            channel.refine(sent, 0, _STEPS, seek_strays=False)
            return Outcome(packet, sent, seen.mean)
        known = decoder.posterior(seen)
        doubts.append(known.variance)
        if _has_stalled(doubts):
            break
        # Expectation propagation: the posterior, less what the equaliser had itself said.
        echo = min(known.variance / seen.variance, _MOST_ECHO)
        fresh = Belief((known.mean - echo * seen.mean) / (1 - echo), known.variance / (1 - echo))
        prior = Belief(
            prior.mean + _DAMPING * (fresh.mean - prior.mean),
            prior.variance + _DAMPING * (fresh.variance - prior.variance),
        )
        sent = frame.pilot + frame.to_samples(known.mean)
        channel.refine(sent, echo * frame.n_data, _STEPS, number in _STRAY_ROUNDS)
    return Outcome(None, sent, seen.mean)


def _has_stalled(doubts: list[float]) -> bool:
    recent, earlier = doubts[-_PATIENCE:], doubts[:-_PATIENCE]
    return bool(earlier) and min(recent) > (1 - _PROGRESS) * min(earlier)


def _equalise(
    frame: SpreadFrame, channel: Channel, sent: np.ndarray, known: Belief, prior: Belief
) -> Belief:
    """What all hydrophones say of each symbol, given the prior of the others, by LMMSE.

    The channel was fitted to `sent`, which holds the symbols `known`.
    """
    weight = 1 / channel.noise
    change = channel.propagate(frame.to_samples(known.mean - prior.mean)[None])
    matched = channel.match(weight * (channel.residual + change))[0]
    # Each sample has pulled the taps towards itself, and would be found in them again.
    own_pull = np.sum(channel.taps.variance * channel.taps.over_each_delay(weight)) / frame.length
    matched = frame.to_symbols(matched - own_pull * sent)

    def normal(symbols: np.ndarray) -> np.ndarray:
        heard = channel.propagate(frame.to_samples(symbols))
        return frame.to_symbols(channel.match(weight * heard)) + symbols / prior.variance

    # A fixed random vector gives the trace of the inverse, and so the filter's mean gain.
    probe = frame.symbols(fixed_words("probe", frame.n_bytes).astype(np.uint8).tobytes())
    probe /= np.abs(probe)
    correction, probed = _conjugate_gradients(normal, np.array([matched, probe]))
    left = float(np.vdot(probe, probed).real) / (frame.n_data * prior.variance)
    gain = float(np.clip(1 - left, 1e-4, 1 - 1e-4))
    return Belief(prior.mean + correction / gain, prior.variance * (1 / gain - 1))


def _conjugate_gradients(
    apply: Callable[[np.ndarray], np.ndarray], right: np.ndarray
) -> np.ndarray:
    """Solves a Hermitian positive system for each row of `right`."""

    def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.asarray(np.vecdot(first, second).real[:, None] + 1e-30)

    solution, residual, direction = np.zeros_like(right), right, right
    size = first_size = dot(right, right)
    for _ in range(_MOST_SOLVER_STEPS):
        image = apply(direction)
        step = size / dot(direction, image)
        solution, residual = solution + step * direction, residual - step * image
        size, before = dot(residual, residual), size
        if (size <= _SOLVER_TOLERANCE**2 * first_size).all():
            break
        direction = residual + size / before * direction
    return solution
