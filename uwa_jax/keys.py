"""Independent streams of PRNG keys from one seed."""

import enum

import jax
import numpy as np
from jax import Array


class Stream(enum.IntEnum):
    """What a key is for. Seeded results depend on these values, so they never change."""

    EVALUATION_CHANNELS = 0
    BITS = 1
    NOISE = 2
    TRAINING_CHANNELS = 3
    TEST_CHANNELS = 4
    FRESH_CHANNELS = 5
    WEIGHTS = 6
    SHUFFLE = 7
    SEARCH_CHANNELS = 8


def key_for(seed: Array | int, stream: Stream, *indices: Array | int) -> Array:
    """The key of one draw: a function of its arguments alone."""
    key = jax.random.key(np.uint32(seed) if isinstance(seed, int) else seed, impl="threefry2x32")
    for index in (int(stream), *indices):
        key = jax.random.fold_in(key, index)
    return key


def keys_for(seed: Array | int, stream: Stream, indices: Array) -> Array:
    """One key for each entry of `indices`, in its shape."""
    keys = jax.vmap(lambda index: key_for(seed, stream, index))(indices.reshape(-1))
    return keys.reshape(indices.shape)
