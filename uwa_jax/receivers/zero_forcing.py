"""The zero-forcing receiver."""

from jax import Array

from uwa_jax.receivers.constellations import Constellation
from uwa_jax.receivers.equalised import Equalised
from uwa_jax.receivers.modes import Mixture


def detect(link: Mixture, observed: Array, variance: Array, _: Constellation) -> Equalised:
    """x̂ = (HF)⁺ r."""
    return link.invert(observed, variance)
