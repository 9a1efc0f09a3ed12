"""Algorithm 1 of Wang et al. (2025): step, test, keep the best, stop."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from uwa_jax.channel.sources import Source
from uwa_jax.errors import NumericalError
from uwa_jax.linalg import orthonormalise
from uwa_jax.training import steps
from uwa_jax.training.objective import Scores
from uwa_jax.training.steps import Method, Weights

HISTORY_COLUMNS = (
    "step",
    *(f"{part}_{name}" for part in ("train", "test") for name in Scores._fields),
)
_TEST_LOSS = HISTORY_COLUMNS.index("test_loss")
# A test loss that falls by less than this share has not improved.
_TOLERANCE = 1e-3
# Outputs this far apart have little in common: unrelated ones are 2 apart.
_UNRELATED = 0.5
_NAME_BYTES = 32


@dataclass
class Progress:
    """All that a run needs to go on, besides its weights.

    The best weights are only ever used for their mean output over the test set. So that output is
    kept in their place, which saves a copy of the network.
    """

    step: np.ndarray
    tests: np.ndarray
    history: np.ndarray  # a row of HISTORY_COLUMNS for each test
    train_totals: np.ndarray  # the summed Scores since the last test
    best_output: np.ndarray
    start_name: np.ndarray  # in bytes: the catalogue waveform that a search picked
    elapsed_s: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        return self.history[: int(self.tests)]

    @property
    def best(self) -> dict[str, float]:
        """The row of the history with the least test loss."""
        row = self.rows[np.argmin(self.rows[:, _TEST_LOSS])]
        return dict(zip(HISTORY_COLUMNS, row.tolist(), strict=True))


class Trainer:
    """A run in progress. `start` it, or set `weights` and `progress` from a checkpoint."""

    weights: Weights

    def __init__(self, method: Method, validation: Source) -> None:
        self.validation = validation
        self.settings = settings = method.settings
        self._seed = np.uint32(settings.seed)
        # The seed is an argument of the compiled steps, so a new one does not recompile them.
        self.method = dataclasses.replace(method, settings=dataclasses.replace(settings, seed=0))
        n = method.source.scenario.n_symbols
        self.progress = Progress(
            step=np.zeros((), np.int64),
            tests=np.zeros((), np.int64),
            history=np.zeros((settings.steps // settings.test_every + 2, len(HISTORY_COLUMNS))),
            train_totals=np.zeros(len(Scores._fields)),
            best_output=np.zeros((n, n), np.complex64),
            start_name=np.zeros(_NAME_BYTES, np.uint8),
            elapsed_s=np.zeros(()),
        )

    def start(self, F: np.ndarray | None = None, name: str = "") -> None:
        """Makes the first weights: random, or direct design's F, with its name if searched for."""
        self.weights = steps.init(self.method, self._seed, F)
        self.progress.start_name[:] = list(name.encode().ljust(_NAME_BYTES))

    def advance(self) -> Iterator[None]:
        """Trains to the end. It pauses after each step, when the state is fit to save."""
        progress, settings = self.progress, self.settings
        if not progress.tests:
            self._test()
        while progress.step < settings.steps and not self.converged:
            where = self._seed, np.int32(progress.step)
            method = self._drawing(self.method.source, steps.step_keys, *where)
            self.weights, scores = steps.train_step(method, self.weights, *where)
            progress.step += 1
            progress.train_totals += self._finite(scores)
            if progress.step % settings.test_every == 0 or progress.step == settings.steps:
                self._test()
            yield

    @property
    def converged(self) -> bool:
        patience, losses = self.settings.patience, self.progress.rows[:, _TEST_LOSS]
        if not 0 < patience < len(losses):
            return False
        return bool(losses[-patience:].min() > (1 - _TOLERANCE) * losses[:-patience].min())

    @property
    def searched_start(self) -> str:
        return self.progress.start_name.tobytes().decode().strip()

    def waveform(self) -> np.ndarray:
        """The QR of the best weights' mean output."""
        return np.asarray(orthonormalise(jax.numpy.asarray(self.progress.best_output)))

    def _drawing(self, source: Source, keys_of: Callable[..., jax.Array], *where: Any) -> Method:
        ready = source.ready(lambda: keys_of(self.method, *where))
        return dataclasses.replace(self.method, source=ready)

    def _test(self) -> None:
        progress, pairs = self.progress, self.settings.test_channels // 2
        totals, output = np.zeros(len(Scores._fields)), np.zeros_like(progress.best_output)
        for first in range(0, pairs, self.settings.pairs):
            where = self._seed, np.int32(first)
            method = self._drawing(self.validation, steps.keys_of_tests, *where)
            scores, outputs = steps.sum_over_tests(method, self.weights.params, *where)
            totals += self._finite(scores)
            output += np.asarray(outputs)
        since = progress.step - progress.rows[-1, 0] if progress.tests else np.nan
        row = [progress.step, *progress.train_totals / since, *totals / pairs]
        progress.history[progress.tests] = row
        progress.tests += 1
        progress.train_totals[:] = 0
        distances = progress.rows[:, HISTORY_COLUMNS.index("test_distance")]
        if progress.tests > 1 and distances[-1] > max(_UNRELATED, 2 * distances[0]):
            raise self._diverged("the outputs have flown apart")
        if progress.best["step"] == progress.step:
            progress.best_output = output / pairs

    def _finite(self, scores: Scores) -> np.ndarray:
        values = np.array(jax.device_get(scores), np.float64)
        if not np.isfinite(values).all():
            raise self._diverged("the loss is not finite")
        return values

    def _diverged(self, sign: str) -> NumericalError:
        return NumericalError(
            f"training diverged at step {self.progress.step}: {sign}. "
            f"Try a learning_rate under {self.settings.learning_rate:g}"
        )
