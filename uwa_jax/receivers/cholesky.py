"""The Cholesky factor of HᴴH + σ²I, block by block along the band."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from uwa_jax.linalg import adjoint, cholesky, matmul, solve_lower

# Forming HᴴH squares the condition number. For a channel of about unit power, float32 is sound
# down to this noise variance (45 dB); below it the receivers decompose H itself.
MIN_NOISE_VARIANCE = 3e-5


class Factor(NamedTuple):
    """L with LLᴴ = HᴴH + σ²I.

    `diagonal` is (n_slabs, columns, columns). `corner[j]`, width × width, is the top right of
    the block left of `diagonal[j]`; the rest of that block is zero, as is all of `corner[0]`.
    """

    diagonal: Array
    corner: Array

    def forward(self, blocks: Array) -> Array:
        """L⁻¹B for B of shape (n_slabs, columns, K)."""
        width = self.corner.shape[-1]

        def step(tail: Array, slab: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            lower, corner, block = slab
            solved = solve_lower(lower, _subtract(block, matmul(corner, tail), 0))
            return solved[len(solved) - width :], solved

        return lax.scan(step, jnp.zeros_like(blocks[0, :width]), (*self, blocks))[1]

    def backward(self, blocks: Array) -> Array:
        """L⁻ᴴB for B of shape (n_slabs, columns, K)."""
        width = self.corner.shape[-1]

        def step(known: Array, slab: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            lower, corner, block = slab
            solved = solve_lower(lower, _subtract(block, known, len(block) - width), adjoint=True)
            return matmul(adjoint(corner), solved[:width]), solved

        return lax.scan(step, jnp.zeros_like(blocks[0, :width]), (*self, blocks), reverse=True)[1]


def factorise(gram: tuple[Array, Array], noise_variance: Array | float) -> Factor:
    """Factors `BandedChannel.gram()` + σ²I, in time linear in the number of slabs."""
    diagonal, joins = gram
    width, columns = joins.shape[-1], diagonal.shape[-1]
    loading = noise_variance * jnp.eye(columns, dtype=jnp.float32)

    def step(previous: Array, slab: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        block, join = slab
        tail = previous[columns - width :, columns - width :]
        corner = adjoint(solve_lower(tail, adjoint(join)))
        lower = cholesky(_subtract(block, matmul(corner, adjoint(corner)), 0) + loading)
        return lower, (lower, corner)

    first = cholesky(diagonal[0] + loading)
    rest: Array
    corners: Array
    _, (rest, corners) = lax.scan(step, first, (diagonal[1:], joins))
    return Factor(jnp.concatenate([first[None], rest]), jnp.pad(corners, ((1, 0), (0, 0), (0, 0))))


def _subtract(block: Array, part: Array, row: int) -> Array:
    """`block` less `part`, which is placed at `row` of its first column."""
    rows, columns = part.shape
    return block.at[row : row + rows, :columns].set(block[row : row + rows, :columns] - part)
