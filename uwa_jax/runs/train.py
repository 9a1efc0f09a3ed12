"""The training job."""

import dataclasses
from typing import Any

from tqdm import tqdm

from uwa_jax import devices
from uwa_jax.channel.site import Site
from uwa_jax.errors import unknown
from uwa_jax.formats.files import PathLike
from uwa_jax.formats.result_files import encode_history
from uwa_jax.formats.site_loader import ScenarioLike, site_of
from uwa_jax.formats.waveform_file import digest, encode_npz, is_file, load_waveform
from uwa_jax.jax_settings import job_settings
from uwa_jax.options import names_of, take
from uwa_jax.runs.checkpoints import KEPT, Checkpoints
from uwa_jax.runs.driver import Console, announce, drive, one_blas_thread, stopwatch
from uwa_jax.runs.folder import Folder, open_folder
from uwa_jax.runs.settings import Logging
from uwa_jax.runs.tensorboard import history_log
from uwa_jax.training import cost, steps
from uwa_jax.training.direct import Direct
from uwa_jax.training.loop import Progress, Trainer
from uwa_jax.training.methods import calibrated, method_for
from uwa_jax.training.result import Training, conclude
from uwa_jax.training.search import best_of_catalogue, head_start
from uwa_jax.training.settings import TrainingSettings
from uwa_jax.waveforms.catalogue import named_waveform

# Direct design's first stage takes this many channels for each test channel.
_SEARCH_FACTOR = 16


def train(
    scenario: ScenarioLike | Site = None,
    *,
    out: PathLike | None = None,
    progress: bool = False,
    **settings: Any,
) -> Training:
    """Learns a waveform for a scenario (by default `paper`) or a site, as `uwa-jax train` does.

    `settings` are that command's flags, such as `recipe`, `steps` and `seed`. With `out` it writes
    the command's files there, and the same call resumes. `progress` shows a bar.
    """
    job = TrainingJob(*site_of(scenario, settings))
    announce(job.site, progress)
    with open_folder(out) as folder:
        return job.run(folder, Console(progress))


class TrainingJob:
    """Making one checks everything that can be checked before any work."""

    def __init__(self, site: Site, values: dict[str, Any]) -> None:
        for name in take(values, TrainingSettings, Logging)[1]:
            raise unknown("setting", name, names_of(TrainingSettings) + names_of(Logging))
        logging, given = take(values, Logging)
        self.site, self.scenario = site, site.scenario
        self.logging, scenario = Logging(**logging), site.scenario
        self.settings = TrainingSettings(**given).resolved(scenario, site._training.draw_ms)
        self.method = method_for(site._training, self.settings)
        devices.require_memory(
            cost.bytes_per_device(self.method),
            self.method.mesh,
            "this training run",
            "use the quick recipe, narrower hidden_widths, or fewer pairs or n_symbols",
        )
        self.record = (
            dataclasses.asdict(scenario) | site._record | dataclasses.asdict(self.settings)
        )
        self.start = None
        if self.settings.start:
            self.start = load_waveform(self.settings.start, scenario.n_symbols)
            if is_file(self.settings.start):
                self.record["start_digest"] = digest(self.start)

    @job_settings()
    def run(self, folder: Folder | None, console: Console) -> Training:
        trainer, checkpoints = Trainer(calibrated(self.method), self.site._validation), None
        if folder:
            # Weights and Adam's two moments, in the checkpoints kept and the one being written.
            needed = (KEPT + 1) * 12 * self.method.parameter_count + 40 * self.scenario.n_symbols**2
            folder.begin("train", self.record, needed + 1e6)
            checkpoints = Checkpoints(folder.path / "checkpoints" / "train")
        if console.shown or devices.is_distributed():
            console.say(self._forecast())
        with one_blas_thread():
            self._start(trainer, checkpoints, console)
        self._advance(trainer, folder, checkpoints, console)
        result = conclude(trainer, self.start)
        if folder:
            outcome = {k: v for k, v in vars(result).items() if k not in ("F", "history")}
            meta = {
                "scenario": dataclasses.asdict(self.scenario),
                "training": dataclasses.asdict(self.settings),
                "outcome": outcome,
                **({"channels": self.site._record} if self.site._is_from_file else {}),
            }
            folder.finish(
                "train",
                lambda: {
                    "waveform.npz": encode_npz(result.F, meta),
                    "history.csv": encode_history(result.history),
                },
                outcome=outcome,
                notes=self.site.notes,
                logging=dataclasses.asdict(self.logging),
                timings={"seconds": float(trainer.progress.elapsed_s)},
            )
        return result

    def _forecast(self) -> str:
        method = self.method
        step_s, total_s = cost.expected_seconds(method)
        total = f"{total_s / 86400:.0f} days" if total_s > 2e5 else tqdm.format_interval(total_s)
        each_gb, count = cost.bytes_per_device(method) / 1e9, len(method.mesh.local_devices)
        memory = f"{each_gb:.3g} GB at its peak on each of {method.mesh.size} device(s)"
        if devices.on_cpu():
            memory = f"{each_gb * count:.1f} GB at its peak"
        return (
            f"Training {method.parameter_count:,} parameters for up to {self.settings.steps:,} "
            f"steps. Expected time: about {step_s:.2g} s a step, {total} in all. Expected memory: "
            f"{memory}."
        )

    def _start(self, trainer: Trainer, checkpoints: Checkpoints | None, console: Console) -> None:
        like = {
            "weights": steps.abstract_weights(trainer.method),
            "progress": vars(trainer.progress),
        }
        saved = checkpoints and checkpoints.restore(like, console.warn)
        if saved:
            trainer.weights, trainer.progress = saved["weights"], Progress(**saved["progress"])
            console.say(f"Resuming training from step {int(trainer.progress.step):,}.")
            return
        method, seed = trainer.method, self.settings.seed
        channels = _SEARCH_FACTOR * self.settings.test_channels
        if not isinstance(method, Direct):
            trainer.start()
        elif self.start is None:
            console.say(f"First searching the catalogue on {channels:,} channels.")
            name = best_of_catalogue(method.objective, method.source, seed, channels)
            console.say(f"The best is {name}.")
            trainer.start(named_waveform(name, self.scenario.n_symbols), name)
        else:
            console.say(f"First descending on the moments of {channels:,} channels.")
            trainer.start(head_start(method, trainer.validation, self.start, seed, channels))

    def _advance(
        self,
        trainer: Trainer,
        folder: Folder | None,
        checkpoints: Checkpoints | None,
        console: Console,
    ) -> None:
        progress, every = trainer.progress, self.logging.checkpoint_every
        clock = stopwatch(float(progress.elapsed_s))

        def show() -> None:
            bar.set_postfix_str(f"test objective {progress.best['test_objective']:.4g}", False)
            bar.update()
            log(progress.rows)

        def save() -> None:
            assert checkpoints
            progress.elapsed_s[...] = clock()
            checkpoints.save(
                int(progress.step), {"weights": trainer.weights, "progress": vars(progress)}
            )

        with (
            history_log(folder, self.logging.tensorboard) as log,
            console.bar("train", "steps", self.settings.steps, int(progress.step)) as bar,
        ):
            is_due = (lambda: progress.step % every == 0) if every else None
            drive(trainer.advance(), show, save if checkpoints else None, is_due)
