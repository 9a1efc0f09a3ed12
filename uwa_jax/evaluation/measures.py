"""What is measured on a batch: counted errors, and predictions."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from uwa_jax import devices
from uwa_jax.evaluation.link import Batch, Link, Outcome, simulate
from uwa_jax.modem.block_frame import Frame
from uwa_jax.receivers.equalised import Equalised
from uwa_jax.receivers.mse import fairness
from uwa_jax.receivers.soft import llrs


class Counts(NamedTuple):
    """Each of shape (channels, SNRs, waveforms).

    The three error rates are for comparison, and are 0 where they do not apply.
    """

    bit_errors: Any
    block_errors: Any
    ber_matched_filter: Any
    ber_uncoded: Any
    ber_perfect_csi: Any
    finite: Any


class Analysis(NamedTuple):
    """Each of shape (channels, SNRs, waveforms); `mse` has a last axis of symbols."""

    fairness: Any
    ber_predicted: Any
    ber_equal_mse: Any
    mse: Any


@functools.partial(jax.jit, static_argnames="link")
def count_errors(link: Link, batch: Batch) -> Counts:
    """The errors of each channel."""

    def count(batch: Batch, outcome: Outcome) -> Counts:
        def errors_of(output: Equalised) -> tuple[Array, Array, int]:
            """In each block or frame; the uncoded error rate; and the bits in one."""
            wrong = output.bit_errors(outcome.labels, link.constellation)[0]
            uncoded = wrong.mean(axis=(-2, -1), dtype=jnp.float32) / link.constellation.bits
            if outcome.message is not None:
                soft = llrs(output.estimate, output.variance, link.constellation)
                decoded = devices.each(frame.decode, lax.collapse(soft, 0, 2))
                by_frame = (decoded != outcome.message).sum(-1).reshape(*uncoded.shape, 1)
                return by_frame, uncoded, frame.message_bits
            if link.estimated:
                return wrong.sum(axis=(-2, -1))[..., None], uncoded, frame.n_bits
            return wrong.sum(axis=-2) * (batch.blocks >= 0), uncoded, 0

        output, frame = outcome.output, Frame(batch.source.scenario, link.constellation)
        by_block, uncoded, bits = errors_of(output)
        bound = informed = jnp.zeros_like(uncoded)
        if output.bound_variance is not None:
            bound = link.constellation.bit_error_rate(output.bound_variance).mean(axis=(-2, -1))
        if outcome.informed is not None:
            informed = errors_of(outcome.informed)[0][..., 0] / bits
        finite = output.bit_errors(outcome.labels, link.constellation)[1].all((-2, -1))
        errors = by_block.sum(-1), (by_block > 0).sum(-1)
        return Counts(*errors, bound, link.coded * uncoded, informed, finite)

    return simulate(link, batch, count)


@functools.partial(jax.jit, static_argnames="link")
def analyse(link: Link, batch: Batch) -> Analysis:
    """What each channel's per-symbol MSE predicts."""

    def predict(batch: Batch, outcome: Outcome) -> Analysis:
        output = outcome.output
        even = jax.tree.map(lambda field: field.mean(axis=(-2, -1)), output)
        mse = output.mse.mean(axis=-1)
        return Analysis(
            fairness=fairness(mse),
            ber_predicted=link.constellation.bit_error_rate(output.variance).mean(axis=(-2, -1)),
            ber_equal_mse=link.constellation.bit_error_rate(even.variance),
            mse=mse,
        )

    return simulate(link, batch, predict)
