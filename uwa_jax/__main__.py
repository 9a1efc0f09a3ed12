"""`python -m uwa_jax` is the `uwa-jax` command."""

from uwa_jax.cli.main import main

if __name__ == "__main__":
    main()
