"""The paper's network, up to its QR decomposition."""

import math

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array, lax

from uwa_jax.linalg import orthonormalise


class Network(nn.Module):
    """A multilayer perceptron with exact GELUs, initialised as PyTorch does by default.

    If it `starts_unitary`, its first output is one random unitary matrix, whatever the input.
    """

    hidden_widths: tuple[int, ...]
    outputs: int
    starts_unitary: bool = False

    @nn.compact
    def __call__(self, values: Array) -> Array:
        for width in self.hidden_widths:
            values = nn.gelu(_dense(width, len(values))(values), approximate=False)
        last = _unitary_dense if self.starts_unitary else _dense
        return last(self.outputs, len(values))(values)


def _dense(width: int, fan_in: int) -> nn.Dense:
    bound = 1 / math.sqrt(fan_in)

    def uniform(key: Array, shape: tuple[int, ...], dtype: jnp.dtype) -> Array:
        return jax.random.uniform(key, shape, dtype, -bound, bound)

    return nn.Dense(width, kernel_init=uniform, bias_init=uniform, precision=lax.Precision.HIGHEST)


def _unitary_dense(width: int, fan_in: int) -> nn.Dense:
    def unitary(key: Array, shape: tuple[int, ...], dtype: jnp.dtype) -> Array:
        entries = to_features(orthonormalise(to_matrix(jax.random.normal(key, shape, dtype))))
        # As large as the uniform ones, so that a step size means the same.
        return entries / (entries.std() * math.sqrt(3 * fan_in))

    zeros = nn.initializers.zeros
    return nn.Dense(width, kernel_init=zeros, bias_init=unitary, precision=lax.Precision.HIGHEST)


def to_features(matrix: Array) -> Array:
    """A complex matrix as its real plane, then its imaginary plane, flattened."""
    return jnp.stack([matrix.real, matrix.imag]).reshape(-1)


def to_matrix(features: Array) -> Array:
    """The square matrix whose `to_features` these are."""
    n = math.isqrt(len(features) // 2)
    return lax.complex(*features.reshape(2, n, n))
