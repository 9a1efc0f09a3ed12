"""The rate-1/2 LDPC code of IEEE 802.16e, at any of its lengths from 576 to 2,304 bits."""

import functools
from dataclasses import dataclass
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

MAX_LIFTING = 96
MAX_ITERATIONS = 40
# Min-sum overstates its messages, and this is the usual correction.
_MIN_SUM_SCALE = 0.8
_CERTAIN = 1e9
Bits = TypeVar("Bits", Array, np.ndarray)

# The standard's base matrix: for each row of checks, {column: shift at a lifting of 96}. These are
# the message's columns and the first parity column. The rest are a staircase of zero shifts.
_SHIFTS = (
    {1: 94, 2: 73, 8: 55, 9: 83, 12: 7},
    {1: 27, 5: 22, 6: 79, 7: 9, 11: 12},
    {3: 24, 4: 22, 5: 81, 7: 33, 11: 0},
    {0: 61, 2: 47, 8: 65, 9: 25},
    {2: 39, 6: 84, 9: 41, 10: 72},
    {4: 46, 5: 40, 7: 82, 11: 79, 12: 0},
    {2: 95, 3: 53, 9: 14, 10: 18},
    {1: 11, 2: 73, 6: 2, 9: 47},
    {0: 12, 4: 83, 5: 24, 7: 43, 11: 51},
    {5: 94, 7: 59, 10: 70, 11: 72},
    {2: 7, 3: 65, 8: 39, 9: 49},
    {0: 43, 5: 66, 7: 41, 11: 26, 12: 7},
)


@dataclass(frozen=True)
class Ldpc:
    """`lifting` is a multiple of 4 from 24 to 96. A codeword starts with its message."""

    lifting: int

    @property
    def length(self) -> int:
        return 24 * self.lifting

    @functools.cached_property
    def checks(self) -> np.ndarray:
        """The bits in each check, (7, length/2). Index `length` is a spare bit, always 0."""
        z = self.lifting
        table = np.full((7, 12, z), self.length, np.int32)
        for row, shifts in enumerate(_SHIFTS):
            staircase = {column: 0 for column in (12 + row, 13 + row) if 12 < column < 24}
            for slot, (column, shift) in enumerate((shifts | staircase).items()):
                table[slot, row] = column * z + (np.arange(z) + shift * z // MAX_LIFTING) % z
        return table.reshape(7, -1)

    def encode(self, message: Bits) -> Bits:
        """For NumPy or JAX, as `message` is."""
        xp = np if isinstance(message, np.ndarray) else jnp

        def syndromes(known: Any) -> Any:
            padded = xp.pad(known, (0, self.length + 1 - len(known)))
            return padded[self.checks].sum(axis=0, dtype=message.dtype).reshape(12, -1)

        # In the sum of all rows the staircase cancels, which leaves the first parity column.
        known = xp.concatenate([message, syndromes(message).sum(axis=0, dtype=message.dtype) % 2])
        staircase = xp.cumsum(syndromes(known), axis=0, dtype=message.dtype)[:-1] % 2
        return xp.concatenate([known, staircase.ravel()])  # type: ignore[no-any-return]

    def decode(self, llrs: Array) -> Array:
        """The message bits, by normalised min-sum from ln P(0)/P(1). It stops at a codeword."""
        channel = jnp.append(jnp.clip(llrs, -1e4, 1e4), _CERTAIN)

        def is_unsettled(state: tuple[Array, Array, Array]) -> Array:
            iteration, belief, _ = state
            return (iteration < MAX_ITERATIONS) & ((belief[self.checks] < 0).sum(axis=0) % 2).any()

        def iterate(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            iteration, belief, replies = state
            asked = belief[self.checks] - replies
            size, is_one = jnp.abs(asked), asked < 0
            least = size.min(axis=0)
            is_least = size == least
            second = jnp.where(is_least, _CERTAIN, size).min(axis=0)
            others = jnp.where(is_least & (is_least.sum(axis=0) == 1), second, least)
            sign = 1 - 2 * ((is_one.sum(axis=0) - is_one) % 2)
            replies = _MIN_SUM_SCALE * sign * jnp.minimum(others, 1e5)
            return iteration + 1, channel.at[self.checks].add(replies), replies

        start = jnp.int32(0), channel, jnp.zeros(self.checks.shape, jnp.float32)
        belief = lax.while_loop(is_unsettled, iterate, start)[1]
        return (belief[: self.length // 2] < 0).astype(jnp.int32)
