"""Fails unless JAX sees a GPU. Even with JAX_PLATFORMS=cuda,cpu it would fall back in silence."""

import sys

import jax

if jax.default_backend() != "gpu":
    sys.exit("JAX sees no GPU: check nvidia-smi, and that the cuda extra is installed")
