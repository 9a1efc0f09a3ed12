"""What a training run found."""

import functools
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from uwa_jax import devices
from uwa_jax.channel.banded import BandedChannel
from uwa_jax.channel.sources import StatisticalSource
from uwa_jax.keys import Stream, keys_for
from uwa_jax.receivers.lmmse import banded_mse
from uwa_jax.training.loop import HISTORY_COLUMNS, Trainer
from uwa_jax.training.objective import fairness
from uwa_jax.waveforms.catalogue import named_waveform


@dataclass(frozen=True, kw_only=True, eq=False)
class Training:
    """The learned matrix `F`, and how it came about.

    `history` holds the columns of `history.csv`. `output_distance` is the mean of ‖F₁ − F₂‖²/N
    over the test pairs: how far the kept weights' outputs still differ from channel to channel.
    `fairness` is F's and `haar_fairness` a random unitary's, on fresh channels, as many as the
    test set has.
    """

    F: np.ndarray
    history: dict[str, np.ndarray]
    steps: int
    best_step: int
    stopped_by: str
    output_distance: float
    fairness: float
    haar_fairness: float


def conclude(trainer: Trainer) -> Training:
    progress, settings, method = trainer.progress, trainer.settings, trainer.method
    F = trainer.waveform()
    waveforms = np.stack([F, named_waveform("haar", len(F))])
    size = 16 * method.mesh.size
    fresh = [
        _fresh_fairness(
            method.source,
            method.mesh,
            np.uint32(settings.seed),
            np.arange(first, first + size, dtype=np.int32),
            waveforms,
            settings.train_noise_variance,
        )
        for first in range(0, settings.test_channels, size)
    ]
    learned, haar = np.concatenate(fresh)[: settings.test_channels].mean(axis=0).tolist()
    history = dict(zip(HISTORY_COLUMNS, progress.rows.T, strict=True))
    return Training(
        F=F,
        history=history | {"step": history["step"].astype(int)},
        steps=int(progress.step),
        best_step=int(progress.best["step"]),
        stopped_by="steps" if progress.step == settings.steps else "converged",
        output_distance=progress.best["test_distance"],
        fairness=learned,
        haar_fairness=haar,
    )


@functools.partial(jax.jit, static_argnames=("source", "mesh"))
def _fresh_fairness(
    source: StatisticalSource,
    mesh: Mesh,
    seed: Array,
    channels: Array,
    waveforms: Array,
    noise_variance: Array,
) -> Array:
    def on_device(keys: Array, waveforms: Array, variance: Array) -> Array:
        def of_channel(channel: BandedChannel) -> Array:
            return jax.vmap(lambda F: fairness(banded_mse(channel, F, variance)))(waveforms)

        return jnp.asarray(source.map(of_channel, keys))

    spread = devices.spread(on_device, mesh, devices.BATCH, devices.WHOLE, devices.WHOLE)
    scores = spread(keys_for(seed, Stream.FRESH_CHANNELS, channels), waveforms, noise_variance)
    return jax.lax.with_sharding_constraint(scores, devices.replicated(mesh))
