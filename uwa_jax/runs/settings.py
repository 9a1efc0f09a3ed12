"""Options of a run that leave its result alone, and so may change on a resume."""

from dataclasses import dataclass

from uwa_jax.options import Checked, option, switch, whole
from uwa_jax.training.settings import MAX_STEPS


@dataclass(frozen=True, kw_only=True)
class Logging(Checked):
    checkpoint_every: int | None = option(
        None, whole(1, MAX_STEPS), "Steps between checkpoints; about every 30 s if not given."
    )
    tensorboard: bool = option(False, switch, "Also log the history to OUT/tensorboard.")


@dataclass(frozen=True, kw_only=True)
class Extending(Checked):
    extend: bool = option(
        False, switch, "Go on from the run in --out, with more channels or steps."
    )
