"""A site: the channels that training and evaluation draw, and what a reader should know of them."""

import enum
import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
from jax import Array

from uwa_jax.jax_settings import block_settings
from uwa_jax.scenario import Scenario
from uwa_jax.sites.budget import Budget
from uwa_jax.sites.guard import statistical_warning
from uwa_jax.sites.links import Links
from uwa_jax.sources.source import PLAIN, Layout, Source
from uwa_jax.sources.statistical import statistical_source
from uwa_jax.sources.waveguide import Draws


class Use(enum.Enum):
    TRAINING = enum.auto()
    VALIDATION = enum.auto()
    EVALUATION = enum.auto()


@dataclass(frozen=True, eq=False, kw_only=True)
class Channels:
    """What a `Site` is inside the package.

    `record` tells these channels from others on a resume. `links` are a file's. `varied(field,
    value)` gives the same channels in a changed scenario, or says why that field has no effect.
    `is_matrices` is set where there is only H, and nothing is known between the blocks.
    `budget` and `draws` are a described sea's, and its `block_notes` do not concern audio.
    """

    scenario: Scenario
    source: Callable[[Use, Layout], Source]
    varied: Callable[[str, Any], "Channels"]
    notes: tuple[str, ...] = ()
    block_notes: tuple[str, ...] = ()
    record: dict[str, Any] = field(default_factory=dict)
    links: Links | None = None
    is_matrices: bool = False
    budget: Budget | None = None
    draws: Draws | None = None

    @property
    def is_costly(self) -> bool:
        """A file's draws take longer, and its links limit what more of them can show."""
        return self.links is not None or self.draws is not None

    def notes_for(self, layout: Layout) -> tuple[str, ...]:
        if not (layout.cyclic and self.is_matrices):
            return self.notes + self.block_notes
        wrapping = (
            "H has no columns for a prefix, so what it puts in the guard is wrapped round to the "
            "block's start. That is exact for a channel that holds still over a block."
        )
        return *self.notes, wrapping


class Site:
    """`scenario` has what the file settled, such as the carrier. `notes` say how it is used."""

    def __init__(self, channels: Channels) -> None:
        self._channels = channels
        self.scenario = channels.scenario
        self.notes = channels.notes_for(PLAIN)

    @block_settings()
    def matrix(self, key: Array) -> Array:
        """H of one draw from the evaluation links. Draws of paths also work under jit and vmap."""
        return first_matrix(self._channels.source(Use.EVALUATION, PLAIN), key)


def channels_in(site: Site) -> Channels:
    return site._channels


def first_matrix(source: Source, key: Array) -> Array:
    if not jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.wrap_key_data(key)
    return _matrix(source.ready(lambda: key), key)


@jax.jit
def _matrix(source: Source, key: Array) -> Array:
    return source.matrix(key)


def statistical_channels(scenario: Scenario) -> Channels:
    return Channels(
        scenario=scenario,
        source=lambda _, layout: statistical_source(scenario, layout),
        varied=functools.partial(_varied, scenario),
        notes=statistical_warning(scenario),
    )


def _varied(scenario: Scenario, name: str, value: Any) -> Channels:
    return statistical_channels(scenario.varied(name, value))
