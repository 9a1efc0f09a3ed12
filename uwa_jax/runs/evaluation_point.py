"""An evaluation in one scenario. A sweep has several."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from uwa_jax.errors import InputError
from uwa_jax.evaluation.conditional_trial import ConditionalTrial
from uwa_jax.evaluation.link_trial import LinkTrial
from uwa_jax.evaluation.modem_trial import ModemTrial
from uwa_jax.evaluation.monte_carlo import MonteCarlo
from uwa_jax.evaluation.results import Evaluation
from uwa_jax.evaluation.settings import EvaluationSettings, not_exact
from uwa_jax.evaluation.sizing import require_memory
from uwa_jax.evaluation.summary import summarise
from uwa_jax.evaluation.tally import ADDED_FIELDS, Tally
from uwa_jax.formats.files import PathLike
from uwa_jax.formats.waveform_file import as_waveform, digest, is_file
from uwa_jax.modem.modes import MODES
from uwa_jax.modem.passband import usual_rate_hz
from uwa_jax.options import several
from uwa_jax.receivers.constellations import constellation_of
from uwa_jax.receivers.own import own_receiver
from uwa_jax.receivers.receiver import Receiver
from uwa_jax.runs.checkpoints import Checkpoints
from uwa_jax.runs.driver import Console, drive, stopwatch
from uwa_jax.runs.modem import sea_of
from uwa_jax.sites.site import Channels, Use
from uwa_jax.sources.source import PLAIN, Layout
from uwa_jax.waveforms.catalogue import baselines
from uwa_jax.waveforms.checks import energy_scale, is_unitary, levelled

MAX_WAVEFORMS = 64
Waveforms = PathLike | Sequence[PathLike] | Mapping[str, Any] | None


class Point:
    """Making one checks everything that can be checked before any work.

    `receivers` maps labels to our names, or to a user's functions.
    """

    def __init__(
        self,
        channels: Channels,
        waveforms: Waveforms,
        receivers: Mapping[str, Any],
        settings: EvaluationSettings,
    ) -> None:
        self.channels, self.settings, scenario = channels, settings, channels.scenario
        layout = PLAIN if settings.mode else Layout.of(settings)
        self.source = channels.source(Use.EVALUATION, layout)
        self.notes = channels.notes_for(layout)
        self.waveforms: dict[str, np.ndarray] = {}
        self.digests: dict[str, str] = {}
        self.receivers: dict[str, str | Receiver] = {}
        if settings.mode:
            self.notes = channels.notes
            if waveforms is not None:
                raise InputError("a mode has its own matrix: leave out the waveforms")
            self.sea = sea_of(channels, settings, settings.seed, usual_rate_hz(scenario))
            return
        given = _labelled(baselines(scenario.n_symbols) if waveforms is None else waveforms)
        require_memory(self.source, settings, len(given))
        for label, item in given.items():
            self._add_waveform(label, item)
        self.receivers = {label: self._receiver(label, item) for label, item in receivers.items()}
        if settings.csi == "estimated":
            self._require_estimable()

    def simulation(self, first: Mapping[str, np.ndarray] | None = None) -> MonteCarlo:
        """With these waveforms before its own."""
        source, settings = self.source, self.settings
        if settings.mode:
            modes = [MODES[name] for name in settings.mode]
            return MonteCarlo(
                ModemTrial(self.sea, modes, settings.snr_db, settings.blocks), source, settings
            )
        matrices = [*(first or {}).values(), *self.waveforms.values()]
        kind = ConditionalTrial if settings.is_conditional else LinkTrial
        return MonteCarlo(kind(source, matrices, self.receivers, settings), source, settings)

    def names(self, first: Sequence[str]) -> list[str]:
        return list(self.settings.mode or (*first, *self.waveforms))

    def run(
        self, first: Mapping[str, np.ndarray], checkpoints: Checkpoints | None, console: Console
    ) -> tuple[Evaluation, Tally]:
        simulation = self.simulation(first)
        tally = simulation.start()
        if checkpoints and (saved := checkpoints.restore(vars(tally), console.warn, ADDED_FIELDS)):
            tally = Tally(**saved)
            simulation.reopen(tally)
            console.say(f"Resuming the evaluation from channel {int(tally.channels.max()):,}.")
        _advance(simulation, tally, checkpoints, console)
        return summarise(simulation, tally, self.names(list(first)), self.notes), tally

    def _add_waveform(self, label: str, item: Any) -> None:
        is_named = isinstance(item, str | os.PathLike)
        try:
            F = as_waveform(item, self.channels.scenario.n_symbols)
        except InputError as error:
            raise error if is_named else InputError(f"waveform {label!r}: {error}") from None
        self.waveforms[label] = levelled(F)
        self.digests[label] = item if isinstance(item, str) and not is_file(item) else digest(F)
        if not is_unitary(F):
            self.notes += (
                f"Warning: waveform {label!r}, {len(F)} x {F.shape[1]}, is not unitary. It is "
                f"scaled by {energy_scale(F):.4g} to ‖F‖² = N, so that every block has the same "
                "energy.",
            )

    def _receiver(self, label: str, item: Any) -> str | Receiver:
        if isinstance(item, str):
            return item
        if self.settings.is_conditional:
            raise not_exact(f"your receiver {label!r} may not be linear")
        rows = self.source.layout.rows(self.channels.scenario)
        bits = constellation_of(self.settings.constellation).bits
        shapes = sorted({(len(F), F.shape[1]) for F in self.waveforms.values()})
        first, *_ = [own_receiver(label, item, rows, shape, bits) for shape in shapes]
        return first

    def _require_estimable(self) -> None:
        if not self.source.has_paths:
            raise InputError(
                "csi=estimated follows paths, and these channels hold none: use a scenario, "
                "arrivals or a CSV"
            )
        if not all(map(is_unitary, self.waveforms.values())):
            raise InputError("csi=estimated needs unitary waveforms: leave out the others")
        if not all(isinstance(receiver, str) for receiver in self.receivers.values()):
            raise InputError("csi=estimated tracks the channel with our receivers, and not yours")


def _labelled(waveforms: Waveforms) -> dict[str, Any]:
    def label(name: str, item: Any) -> str:
        if not isinstance(item, str | os.PathLike):
            raise InputError("give matrices in a dict, each with its label: {'mine': F}")
        return os.fspath(item).strip()

    if isinstance(waveforms, Mapping):
        several(lambda name, item: item, MAX_WAVEFORMS)("waveforms", list(waveforms))
        return {str(name): item for name, item in waveforms.items()}
    # A lone file may have a comma in its name.
    is_one = isinstance(waveforms, str) and os.path.isfile(waveforms)
    names = several(label, MAX_WAVEFORMS)("waveforms", [waveforms] if is_one else waveforms)
    return {name: name for name in names}


def _advance(
    simulation: MonteCarlo, tally: Tally, checkpoints: Checkpoints | None, console: Console
) -> None:
    settings = simulation.settings

    def save() -> None:
        assert checkpoints
        checkpoints.save(int(tally.analysed + tally.channels.max()), vars(tally))

    def run_stage(name: str, steps: Iterator[None], total: int | None, count: np.ndarray) -> None:
        def show() -> None:
            bar.update(int(count.max()) - bar.n)

        with console.bar(name, "channels", total, int(count.max())) as bar:
            drive(steps, show, save if checkpoints else None)

    clock = stopwatch(float(tally.elapsed_s))
    if isinstance(trial := simulation.trial, LinkTrial) and trial.needs_analysis(tally):
        run_stage("analyse", trial.analyse(tally, clock), trial.analysis_channels, tally.analysed)
    if len(tally.running):
        total = None if settings.channels == settings.endless else settings.channels
        run_stage("simulate", simulation.simulate(tally, clock), total, tally.channels)
