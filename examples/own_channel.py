"""Your own channel: three fading taps, each with its own Doppler shift."""

import jax
import jax.numpy as jnp

import uwa_jax as uwa

scenario = uwa.load_scenario("small")
N, ROWS = scenario.n_symbols, scenario.n_samples


def three_taps(key):
    """H of shape (N + guard, N), with a mean power of 1 in each column."""
    gain_key, shift_key = jax.random.split(key)
    gains = jax.random.normal(gain_key, (3,), jnp.complex64) / jnp.sqrt(3)
    cycles_in_a_block = jax.random.uniform(shift_key, (3,), minval=-1, maxval=1)
    turns = jnp.exp(2j * jnp.pi * cycles_in_a_block[:, None] * jnp.arange(ROWS) / N)
    taps = jnp.stack([jnp.eye(ROWS, N, -delay) for delay in (0, 2, 7)])
    return jnp.einsum("p,pr,prn->rn", gains, turns, taps)


site = uwa.load_channels(three_taps, scenario)
result = uwa.evaluate(
    site, ["ofdm", "sc", "afdm:3"], snr_db="0:4:20", channels=4000, reference="ofdm"
)
print(result.finding)
uwa.plot(result, out="runs/own_channel.pdf")
