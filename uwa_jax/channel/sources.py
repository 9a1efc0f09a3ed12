"""Channel sources: each turns a key into a channel."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from uwa_jax import devices
from uwa_jax.channel.banded import BandedChannel, band_of, banded_channel, slab_count
from uwa_jax.channel.matrix import carrier_cycles, channel_matrix
from uwa_jax.channel.paths import Paths, sample_paths
from uwa_jax.jax_settings import job_settings
from uwa_jax.scenario import Scenario


class Source(Protocol):
    """A pytree, so that compiled steps take it as an argument."""

    @property
    def scenario(self) -> Scenario: ...

    @property
    def n_links(self) -> int:
        """How many links the draws come from, by `links.choose`; 0 if each is independent."""

    @property
    def n_neighbours(self) -> int:
        """The blocks in each draw's `spill`."""

    @property
    def peak_power(self) -> float:
        """About the strongest link's power, which sets the SNR at which float32 runs out."""

    @property
    def draw_ms(self) -> float:
        """Roughly what a draw and its factorisation cost on a core. Defaults scale with it."""

    def ready(self, keys: Callable[[], Array]) -> "Source":
        """On the host: the source to hand to a step that will draw these keys."""

    def matrix(self, key: Array) -> Array: ...

    def map(
        self, function: Callable[..., Any], keys: Array, *each: Any, dense: bool = False
    ) -> Any:
        """`function(channel, *each[k])` for the `BandedChannel` of each key, stacked.

        `dense` gives every channel as one slab, uncut.
        """


class DenseDraws:
    """The rest of a source whose `draw(key)` gives one slab, with the `blocks` that reach it."""

    blocks: range

    def draw(self, key: Array) -> BandedChannel:
        raise NotImplementedError

    @property
    def n_neighbours(self) -> int:
        return len(self.blocks) - 1

    def matrix(self, key: Array) -> Array:
        return self.draw(key).slabs[0]

    def map(
        self, function: Callable[..., Any], keys: Array, *each: Any, dense: bool = False
    ) -> Any:
        return devices.each(lambda key, *rest: function(self.draw(key), *rest), keys, *each)


def dense_draw_ms(scenario: Scenario, blocks: int) -> float:
    entries = scenario.n_samples * scenario.n_symbols
    return 2e-7 * entries * scenario.n_symbols + 2e-5 * entries * blocks


@jax.tree_util.register_static
@dataclass(frozen=True)
class StatisticalSource:
    """The scenario's random paths.

    `widths` are the bands that get compiled, narrowest first. A draw takes the first that holds
    it, or the dense H when none does, so they set the speed and not the result.
    """

    scenario: Scenario
    widths: tuple[int, ...] = ()
    n_links = 0
    n_neighbours = 0
    peak_power = 1.0

    @property
    def draw_ms(self) -> float:
        banded_ms = 6e-5 * self.scenario.n_symbols**2
        return banded_ms if self.widths else dense_draw_ms(self.scenario, 1)

    def ready(self, keys: Callable[[], Array]) -> "StatisticalSource":
        return self

    def paths(self, key: Array) -> tuple[Array, Array, Array]:
        """One draw's baseband gains, delays in symbol periods, and Doppler scales."""
        amplitude, delay_s, scale = sample_paths(key, self.scenario)
        gain = amplitude * jnp.exp(-2j * np.pi * carrier_cycles(delay_s, self.scenario.carrier_hz))
        return gain, delay_s / self.scenario.symbol_period_s, scale

    def matrix(self, key: Array) -> Array:
        return channel_matrix(sample_paths(key, self.scenario), self.scenario)

    def map(
        self, function: Callable[..., Any], keys: Array, *each: Any, dense: bool = False
    ) -> Any:
        widths = () if dense else self.widths
        if not devices.on_cpu():
            # A batch shares the widest band that any of its draws needs, which is seldom narrow.
            widths = widths[-1:]

        def at_width(width: int | None, paths: Paths, rest: tuple) -> Any:
            if width is None:
                return function(BandedChannel.dense(channel_matrix(paths, self.scenario)), *rest)
            return function(banded_channel(paths, self.scenario, width), *rest)

        branches = [functools.partial(at_width, width) for width in (*widths, None)]
        paths = jax.vmap(lambda key: sample_paths(key, self.scenario))(keys)
        _, needed = jax.vmap(lambda one: band_of(one, self.scenario))(paths)
        choice = jnp.sum(needed[:, None] > np.array(widths, np.int32), axis=1)
        if not devices.on_cpu():
            return lax.switch(choice.max(), [jax.vmap(b) for b in branches], paths, each)
        return lax.map(lambda one: lax.switch(one[0], branches, *one[1:]), (choice, paths, each))


@functools.cache
@job_settings()
def statistical_source(scenario: Scenario) -> StatisticalSource:
    """The scenario's source, with bands for half, most and nearly all of its draws."""

    @jax.jit
    def sample_widths() -> Array:
        keys = jax.random.split(jax.random.key(0, impl="threefry2x32"), 1024)
        return lax.map(lambda key: band_of(sample_paths(key, scenario), scenario)[1], keys)

    if slab_count(scenario.n_symbols, 0) == 1:
        return StatisticalSource(scenario)
    half, most, widest = np.quantile(sample_widths(), [0.55, 0.95, 1])
    widths = {8 * max(int(np.ceil(width / 8)), 1) for width in (half, most, 1.2 * widest)}
    usable = (width for width in widths if slab_count(scenario.n_symbols, width) > 1)
    return StatisticalSource(scenario, tuple(sorted(usable)))
