"""Import this first: it sets up devices, threads and the compilation cache as `uwa-jax` does."""

from uwa_jax.cli.runtime import set_environment

set_environment()
