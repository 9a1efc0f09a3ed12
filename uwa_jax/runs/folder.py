"""A run's output folder: one user at a time, one set of settings, and nothing replaced."""

import contextlib
import json
import os
import platform
import shutil
from collections.abc import Callable, Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import filelock
import jax

from uwa_jax import __version__, devices
from uwa_jax.errors import InputError
from uwa_jax.formats import files

FORMAT_VERSION = 1
OUTPUTS = {
    "train": ("waveform.npz", "history.csv"),
    "evaluate": ("results.csv", "ber.png", "report.html"),
}


def on_leader(action: Callable[[], object]) -> None:
    """Runs `action` in the first process alone. The others wait for it, and fail with it."""
    failure = None
    try:
        if jax.process_index() == 0:
            action()
    except InputError as error:
        failure = error
    if devices.greatest_anywhere(failure is not None)[0]:
        raise failure or InputError("process 0 could not use the output folder: see its message")


class Folder:
    """`run.json` has a section for each job, `train` and `evaluate`, that was begun here."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.record: dict[str, Any] = {"format_version": FORMAT_VERSION}
        if os.path.lexists(path / "run.json"):
            with files.reading(path / "run.json", "a uwa-jax run record"):
                self.record = json.loads(files.read_text(path / "run.json", 10_000_000))
                files.require_version(self.record["format_version"], FORMAT_VERSION)

    def require_same(self, job: str, settings: Mapping[str, Any]) -> None:
        """Refuses to mix this job with the files of a different one."""
        if job not in self.record:
            for name in (*OUTPUTS[job], f"checkpoints/{job}"):
                if os.path.lexists(self.path / name):
                    raise InputError(
                        f"{self.path / name} is from another run: choose another --out"
                    )
            return

        def shown(values: Mapping[str, Any], name: str) -> str:
            return json.dumps(values[name]) if name in values else "not set"

        before, now = self.record[job].get("settings", {}), json.loads(json.dumps(settings))
        changes = [
            f"{name} was {shown(before, name)} and is now {shown(now, name)}"
            for name in now | before
            if before.get(name) != now.get(name)
        ]
        if changes:
            raise InputError(
                f"{self.path} holds a run with other settings ({'; '.join(changes[:4])}): "
                "repeat its settings to resume it, or choose another --out"
            )

    def begin(self, job: str, settings: Mapping[str, Any], needed_bytes: float) -> None:
        self.require_same(job, settings)
        if not self.is_finished(job):
            on_leader(lambda: self._require_space(job, needed_bytes))
        if job not in self.record:
            self._save(job, {"settings": dict(settings), "finished": False, **environment()})

    def is_finished(self, job: str) -> bool:
        return bool(self.record.get(job, {}).get("finished"))

    def finish(self, job: str, outputs: Callable[[], Mapping[str, bytes]], **outcome: Any) -> None:
        """Writes whichever of the job's files are not there yet, then records how it ended."""

        def write_missing() -> None:
            missing = [name for name in OUTPUTS[job] if not os.path.lexists(self.path / name)]
            contents = outputs() if missing else {}
            for name in missing:
                files.write_atomically(self.path / name, contents[name])

        on_leader(write_missing)
        if not self.is_finished(job):
            self._save(job, self.record[job] | {"finished": True, **environment(), **outcome})

    def _save(self, job: str, section: dict[str, Any]) -> None:
        self.record[job] = section
        text = json.dumps(self.record, indent=2) + "\n"
        on_leader(lambda: files.write_atomically(self.path / "run.json", text.encode()))

    def _require_space(self, job: str, needed_bytes: float) -> None:
        saved = (self.path / "checkpoints" / job).rglob("*")
        room = shutil.disk_usage(self.path).free + sum(path.stat().st_size for path in saved)
        if room < needed_bytes:
            raise InputError(
                f"the disk that holds {self.path} is too full: this run needs "
                f"{needed_bytes / 1e6:,.0f} MB and there are {room / 1e6:,.0f} MB. "
                "Free space, or choose another --out"
            )


@contextlib.contextmanager
def open_folder(out: files.PathLike | None) -> Iterator[Folder | None]:
    if out is None:
        yield None
        return
    path = files.path_of(out)
    # The system drops the lock with the process, even after kill -9.
    lock = filelock.FileLock(path / ".lock", timeout=0)

    def claim() -> None:
        with files.writing(path):
            if path.exists() and not path.is_dir():
                raise InputError(f"{path} is a file: --out names a folder")
            path.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire()
            except filelock.Timeout:
                raise InputError(
                    f"{path} is in use by another run: wait for it, or choose another --out"
                ) from None

    on_leader(claim)
    try:
        yield Folder(path)
    finally:
        lock.release()


def environment() -> dict[str, Any]:
    packages = ("jax", "jaxlib", "flax", "optax", "numpy", "scipy", "orbax-checkpoint")
    return {
        "versions": {"python": platform.python_version(), "uwa-jax": __version__}
        | {p: _version(p) for p in packages},
        "devices": {
            "platform": jax.default_backend(),
            "kind": jax.devices()[0].device_kind,
            "count": jax.device_count(),
            "processes": jax.process_count(),
        },
    }


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"
