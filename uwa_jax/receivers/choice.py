"""Which code serves a receiver's name at a noise level."""

from typing import NamedTuple

from uwa_jax.receivers import expectation_propagation, lmmse, zero_forcing
from uwa_jax.receivers.cholesky import MIN_NOISE_VARIANCE
from uwa_jax.receivers.equalised import Equaliser
from uwa_jax.receivers.modes import by_modes


class Receiver(NamedTuple):
    equalise: Equaliser
    dense: bool  # whether it needs the channel as one slab


DETECTORS = {"lmmse": lmmse.detect, "zf": zero_forcing.detect, "ep": expectation_propagation.detect}
BY_MODES = {name: by_modes(detect) for name, detect in DETECTORS.items()}


def receiver_for(name: str, noise_variance: float) -> Receiver:
    if name == "lmmse" and noise_variance >= MIN_NOISE_VARIANCE:
        return Receiver(lmmse.equalise, dense=False)
    return Receiver(BY_MODES[name], dense=True)
