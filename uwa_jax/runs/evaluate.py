"""The evaluation job."""

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from uwa_jax.channel.site import Site
from uwa_jax.errors import InputError
from uwa_jax.evaluation.link_trial import LinkTrial
from uwa_jax.evaluation.modem_trial import ModemTrial
from uwa_jax.evaluation.monte_carlo import MonteCarlo
from uwa_jax.evaluation.results import Evaluation, summarise
from uwa_jax.evaluation.settings import MAX_CHANNELS, EvaluationSettings
from uwa_jax.evaluation.sizing import require_feasible
from uwa_jax.evaluation.tally import Tally
from uwa_jax.formats.channel_file import fingerprint
from uwa_jax.formats.files import PathLike, path_of
from uwa_jax.formats.result_files import encode_results
from uwa_jax.formats.site_loader import ScenarioLike, site_of
from uwa_jax.formats.waveform_file import checked_waveform, digest, is_file, load_waveform
from uwa_jax.jax_settings import job_settings
from uwa_jax.keys import Stream, key_for
from uwa_jax.modem.modes import MODES
from uwa_jax.modem.passband import usual_rate_hz
from uwa_jax.options import build, recorded, several
from uwa_jax.report import page, plots
from uwa_jax.runs.checkpoints import KEPT, Checkpoints
from uwa_jax.runs.driver import Console, announce, drive, stopwatch
from uwa_jax.runs.folder import Folder, environment, open_folder
from uwa_jax.runs.modem import sea_of
from uwa_jax.training.result import Training
from uwa_jax.waveforms.catalogue import baselines

MAX_WAVEFORMS = 64
# What `run` calls the waveform that it has trained.
LEARNED = "learned"
Waveforms = PathLike | Sequence[PathLike] | Mapping[str, Any] | None


def evaluate(
    scenario: ScenarioLike | Site = None,
    waveforms: Waveforms = None,
    *,
    out: PathLike | None = None,
    progress: bool = False,
    **settings: Any,
) -> Evaluation:
    """Simulates waveforms on the same channels, bits and noise, as `uwa-jax evaluate` does.

    `waveforms` is a list of names and paths, or a dict from labels to names, paths or matrices.
    `settings` are the command's flags, such as `snr_db`, `channels` and `seed`. With `out` it
    writes the command's files there, and the same call resumes. `progress` shows a bar.

    >>> result = evaluate("small", ["ofdm"], snr_db=10, channels=50, analysis_channels=0)
    >>> result.rows[0].bits
    3200
    """
    site, settings = site_of(scenario, settings)
    job = EvaluationJob(site, waveforms, settings)
    announce(site, progress)
    with open_folder(out) as folder:
        return job.run(folder, Console(progress))


class EvaluationJob:
    """Making one checks everything that can be checked before any work."""

    def __init__(self, site: Site, waveforms: Waveforms, values: dict[str, Any]) -> None:
        self.site, self.scenario, scenario = site, site.scenario, site.scenario
        self.settings = build(EvaluationSettings, values).resolved(site._is_from_file)
        given, self.sea = {}, None
        if self.settings.mode:
            if waveforms is not None:
                raise InputError("a mode has its own matrix: leave out the waveforms")
            self.sea = sea_of(site, self.settings, self.settings.seed, usual_rate_hz(scenario))
        else:
            given = _labelled(baselines(scenario.n_symbols) if waveforms is None else waveforms)
            require_feasible(site._evaluation, self.settings, len(given))
        self.waveforms = {label: self._matrix(label, item) for label, item in given.items()}
        self._digests = {
            label: digest(self.waveforms[label])
            if not isinstance(item, str) or is_file(item)
            else item
            for label, item in given.items()
        }

    def record(self, first: Sequence[str] = ()) -> dict[str, Any]:
        """Every setting, with the waveforms that a training run will put `first`."""
        noise = self.settings.noise_file
        return {
            **dataclasses.asdict(self.scenario),
            **self.site._record,
            "waveforms": [*first, *self.waveforms],
            "waveform_digests": {k: v for k, v in self._digests.items() if k != v},
            **recorded(self.settings),
            **({"noise_digest": fingerprint(path_of(noise))} if noise else {}),
        }

    def simulation(self, waveforms: Mapping[str, np.ndarray]) -> MonteCarlo:
        source, settings = self.site._evaluation, self.settings
        if self.sea and settings.mode:
            modes = [MODES[name] for name in settings.mode]
            return MonteCarlo(
                ModemTrial(self.sea, modes, settings.snr_db, settings.blocks), source, settings
            )
        return MonteCarlo(LinkTrial(source, list(waveforms.values()), settings), source, settings)

    @job_settings()
    def run(
        self, folder: Folder | None, console: Console, training: Training | None = None
    ) -> Evaluation:
        learned = {LEARNED: training.F} if training else {}
        waveforms = learned | self.waveforms
        simulation = self.simulation(waveforms)
        tally, checkpoints = simulation.start(), None
        if folder:
            folder.begin(
                "evaluate",
                self.record(list(learned)),
                (KEPT + 1) * (tally.mse.nbytes + tally.link_errors.nbytes) + 4e6,
            )
            checkpoints = Checkpoints(folder.path / "checkpoints" / "evaluate")
            if saved := checkpoints.restore(vars(tally), console.warn):
                tally = Tally(**saved)
                console.say(f"Resuming the evaluation from channel {int(tally.channels.max()):,}.")
        _advance(simulation, tally, checkpoints, console)
        result = summarise(
            simulation, tally, list(self.settings.mode or waveforms), self.site.notes
        )
        if folder:
            folder.finish(
                "evaluate",
                lambda: self._outputs(result, waveforms, training, folder),
                outcome={
                    "channels_analysed": int(tally.analysed),
                    "bit_rate_bps": result.bit_rate_bps,
                },
                notes=result.notes,
                timings={"seconds": float(tally.elapsed_s)},
            )
        return result

    def _matrix(self, label: str, item: Any) -> np.ndarray:
        if isinstance(item, str | os.PathLike):
            return load_waveform(item, self.scenario.n_symbols)
        try:
            return checked_waveform(item, self.scenario.n_symbols)
        except InputError as error:
            raise InputError(f"waveform {label!r}: {error}") from None

    def _outputs(
        self,
        result: Evaluation,
        waveforms: dict[str, np.ndarray],
        training: Training | None,
        folder: Folder,
    ) -> dict[str, bytes]:
        settings, scenario = self.settings, dataclasses.asdict(self.scenario)
        title = (
            f"N = {self.scenario.n_symbols}, {settings.constellation.upper()}, "
            f"{'/'.join(settings.receivers).upper()}, {settings.noise} noise, "
            + "LDPC, " * (settings.code == "ldpc")
            + "estimated channel, " * (settings.csi == "estimated")
            + f"{max(row.channels for row in result.rows):,} channels"
        )
        if settings.mode:
            channels = max(row.channels for row in result.rows)
            title = f"The modem on {settings.hydrophones} hydrophone(s), {channels:,} channels"
        ber_png = plots.png(
            plots.ber_figure(
                result.rows, "band" if settings.mode else settings.snr_convention, title
            )
        )
        key = key_for(settings.seed, Stream.EVALUATION_CHANNELS, 0)
        H = np.asarray(self.site.matrix(key))
        sections = {"Scenario": scenario}
        for heading, job in [("Training", "train")] * bool(training) + [("Evaluation", "evaluate")]:
            stored = folder.record[job]["settings"].items()
            sections[heading] = {k: v for k, v in stored if k not in scenario and v != {}}
        sections["Environment"] = environment()
        return {
            "results.csv": encode_results(result.rows),
            "ber.png": ber_png,
            "report.html": page.render(result, title, ber_png, waveforms, H, training, sections),
        }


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
        open_ended = settings.channels == MAX_CHANNELS
        total = None if open_ended else settings.channels
        run_stage("simulate", simulation.simulate(tally, clock), total, tally.channels)
