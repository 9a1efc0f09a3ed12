"""Linear algebra at full float32 precision, which GPUs and TPUs do not give by default."""

import jax
import jax.numpy as jnp
from jax import Array, lax


def adjoint(matrix: Array) -> Array:
    return jnp.conj(jnp.swapaxes(matrix, -1, -2))


def matmul(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def power(values: Array) -> Array:
    """|values|², without the square root that `abs` would take."""
    return values.real**2 + values.imag**2


def solve_lower(lower: Array, right: Array, *, adjoint: bool = False) -> Array:
    """L⁻¹B, or L⁻ᴴB with `adjoint`."""
    return lax.linalg.triangular_solve(
        lower, right, left_side=True, lower=True, transpose_a=adjoint, conjugate_a=adjoint
    )


def orthonormalise(matrix: Array) -> Array:
    """The Q of the QR decomposition whose R has a positive diagonal.

    That choice is unique, so it is continuous in `matrix` and the same on every platform.
    """
    with jax.default_matmul_precision("highest"):
        q, r = jnp.linalg.qr(matrix)
    negative = jnp.diagonal(r, axis1=-2, axis2=-1).real < 0
    return jnp.where(negative[..., None, :], -q, q)
