"""The zero-forcing receiver."""

import jax.numpy as jnp
from jax import Array

from uwa_jax.receivers.constellations import Constellation
from uwa_jax.receivers.equalised import Equalised
from uwa_jax.receivers.modes import Modes, by_modes

# float32 cannot tell weaker modes from none. Raised to this share of the strongest, they still
# amplify the noise enough to make a coin toss of every symbol that they carry.
_WEAKEST_MODE = 1e-7


@by_modes
def equalise(modes: Modes, observed: Array, variance: Array, _: Constellation) -> Equalised:
    """x̂ = Fᴴ H⁺ r."""
    strength = jnp.maximum(modes.strength, jnp.maximum(_WEAKEST_MODE * modes.strength.max(), 1e-12))
    mse = modes.symbol_mean(variance / strength**2)
    return Equalised(modes.to_symbols(observed / strength), jnp.ones_like(mse), mse)
