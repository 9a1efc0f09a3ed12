"""From settings to a method and its objective."""

import dataclasses

from uwa_jax.channel.sources import Source
from uwa_jax.errors import InputError
from uwa_jax.keys import Stream
from uwa_jax.receivers.cholesky import MIN_NOISE_VARIANCE
from uwa_jax.receivers.constellations import CONSTELLATIONS
from uwa_jax.training.direct import Direct
from uwa_jax.training.objective import Objective
from uwa_jax.training.scoring import objective_and_fairness, score_stream
from uwa_jax.training.settings import TrainingSettings
from uwa_jax.training.siamese import Siamese
from uwa_jax.training.steps import Method
from uwa_jax.waveforms.catalogue import named_waveform

_LEAST_BER_UNIT = 1e-7


def method_for(source: Source, settings: TrainingSettings) -> Method:
    constellation = CONSTELLATIONS[settings.constellation] if settings.objective == "ber" else None
    objective = Objective(10 ** (-settings.train_snr_db / 10), constellation)
    if objective.noise_variance < MIN_NOISE_VARIANCE * source.peak_power:
        raise InputError(
            "the strongest link is past float32's range at this train_snr_db: lower it, leave "
            "that link out with links, or use normalise=link"
        )
    return (Direct if settings.method == "direct" else Siamese)(source, settings, objective)


def calibrated(method: Method) -> Method:
    """With a BER objective's unit set to a random unitary's BER, to one digit."""
    if method.objective.constellation is None:
        return method
    haar = [named_waveform("haar", method.source.scenario.n_symbols)]
    stream = 0, Stream.SEARCH_CHANNELS, range(method.settings.test_channels)
    scores = score_stream(objective_and_fairness, method.objective, method.source, haar, *stream)
    unit = float(f"{max(scores[:, 0].mean(), _LEAST_BER_UNIT):.0e}")
    return dataclasses.replace(
        method, objective=dataclasses.replace(method.objective, ber_unit=unit)
    )
