"""The `uwa-jax` command. Nothing here imports JAX until the flags have been read."""
