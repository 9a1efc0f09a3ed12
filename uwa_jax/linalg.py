"""Linear algebra that holds on every platform.

Products ask for full float32 precision, which GPUs and TPUs do not give by default. On four TPU
chips or more, complex factorisations crash the compiler, so there each goes through its real form.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from uwa_jax import devices


class Decomposition(NamedTuple):
    """A matrix as left · diag(strength) · right, where rightᴴ · right = I."""

    left: Array
    strength: Array
    right: Array


def adjoint(matrix: Array) -> Array:
    return jnp.conj(jnp.swapaxes(matrix, -1, -2))


def matmul(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def power(values: Array) -> Array:
    """|values|², without the square root that `abs` would take."""
    return values.real**2 + values.imag**2


def wrapped(values: Array, n: int, first: int) -> Array:
    """The last axis summed modulo `n`, where its first entry is number `first`."""
    before = first % n
    after = -(before + values.shape[-1]) % n
    padded = jnp.pad(values, [*[(0, 0)] * (values.ndim - 1), (before, after)])
    return padded.reshape(*values.shape[:-1], -1, n).sum(axis=-2)


def solve_lower(lower: Array, right: Array, *, adjoint: bool = False) -> Array:
    """L⁻¹B, or L⁻ᴴB with `adjoint`."""
    return lax.linalg.triangular_solve(
        lower, right, left_side=True, lower=True, transpose_a=adjoint, conjugate_a=adjoint
    )


def cholesky(matrix: Array) -> Array:
    """The lower factor of a Hermitian matrix; NaN if that is not positive definite."""
    if devices.needs_real_forms():
        return _from_real_form(lax.linalg.cholesky(_real_form(matrix), symmetrize_input=False))
    return lax.linalg.cholesky(matrix, symmetrize_input=False)


def qr(matrix: Array) -> tuple[Array, Array]:
    """The QR decomposition whose R has a positive diagonal.

    That choice is unique, so it is continuous in `matrix` and the same on every platform.
    """
    if devices.needs_real_forms():
        q, r = _positive_qr(_real_form(matrix))
        return _from_real_form(q), _from_real_form(r)
    return _positive_qr(matrix)


def orthonormalise(matrix: Array) -> Array:
    return qr(matrix)[0]


def decompose(matrix: Array) -> Decomposition:
    """The singular value decomposition of a matrix with no more columns than rows.

    The real form has each singular value twice, and where values coincide its vectors cannot be
    paired up. So all are kept at half the power, which gives every function of the matrix alike.
    """
    if not devices.needs_real_forms():
        return Decomposition(*jnp.linalg.svd(matrix, full_matrices=False))
    left, strength, right = jnp.linalg.svd(_real_form(matrix), full_matrices=False)
    half = math.sqrt(0.5)
    return Decomposition(
        half * lax.complex(left[::2], left[1::2]),
        strength,
        half * lax.complex(right[:, ::2], -right[:, 1::2]),
    )


def _positive_qr(matrix: Array) -> tuple[Array, Array]:
    with jax.default_matmul_precision("highest"):
        q, r = jnp.linalg.qr(matrix)
    negative = jnp.diagonal(r, axis1=-2, axis2=-1).real < 0
    return jnp.where(negative[..., None, :], -q, q), jnp.where(negative[..., None], -r, r)


def _real_form(matrix: Array) -> Array:
    """Each entry a + jb as the block [[a, −b], [b, a]]."""
    *batch, rows, columns = matrix.shape
    upper = jnp.stack([matrix.real, -matrix.imag], axis=-1)
    lower = jnp.stack([matrix.imag, matrix.real], axis=-1)
    return jnp.stack([upper, lower], axis=-3).reshape(*batch, 2 * rows, 2 * columns)


def _from_real_form(matrix: Array) -> Array:
    return lax.complex(matrix[..., ::2, ::2], matrix[..., 1::2, ::2])
