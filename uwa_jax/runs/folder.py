"""A run's output folder: one user at a time, one set of settings, and no other's files replaced."""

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
from uwa_jax.formats.run_record import FORMAT_VERSION, read_record
from uwa_jax.parts import is_same_part

OUTPUTS = {
    "train": ("waveform.npz", "history.csv"),
    "evaluate": ("results.csv", "results.npz", "ber.png", "report.html"),
}
# What `extend` may raise, and what else it may change.
_GROWING = {"train": ("steps",), "evaluate": ("channels", "time_budget_s")}
_FREE = {"train": ("patience",), "evaluate": ()}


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
    def __init__(self, path: Path) -> None:
        self.path = path
        self.record: dict[str, Any] = {"format_version": FORMAT_VERSION}
        if os.path.lexists(path / "run.json"):
            self.record = read_record(path / "run.json")

    def require_same(self, job: str, settings: Mapping[str, Any], extend: bool = False) -> bool:
        """Refuses to mix this job with the files of a different one. Says whether it has grown."""
        if job not in self.record:
            for name in (*OUTPUTS[job], f"checkpoints/{job}"):
                if os.path.lexists(self.path / name):
                    raise InputError(
                        f"{self.path / name} is from another run: choose another --out"
                    )
            return False
        before, now = self.record[job].get("settings", {}), json.loads(json.dumps(settings))
        changed = [name for name in now | before if not _is_same(before.get(name), now.get(name))]
        grown = [
            name
            for name in changed
            if name in _GROWING[job] and _has_grown(before.get(name), now.get(name))
        ]
        if extend:
            changed = [name for name in changed if name not in (*grown, *_FREE[job])]
        if changed:
            changes = [
                f"{name} was {_shown(before, name)} and is now {_shown(now, name)}"
                for name in changed[:4]
            ]
            cure = (
                "add --extend to go on from it"
                if grown and not extend
                else "repeat its settings to resume it"
            )
            raise InputError(
                f"{self.path} holds a run with other settings ({'; '.join(changes)}): {cure}, or "
                "choose another --out"
            )
        return bool(grown)

    def begin(
        self, job: str, settings: Mapping[str, Any], needed_bytes: float, extend: bool
    ) -> None:
        has_grown = self.require_same(job, settings, extend)
        if has_grown or not self.is_finished(job):
            on_leader(lambda: self._require_space(job, needed_bytes))
        if has_grown or job not in self.record:
            section = {"settings": dict(settings), "finished": False, **environment()}
            self._save(job, section | ({"extended": True} if has_grown else {}))

    def is_finished(self, job: str) -> bool:
        return bool(self.record.get(job, {}).get("finished"))

    def finish(self, job: str, outputs: Callable[[], Mapping[str, bytes]], **outcome: Any) -> None:
        """Writes whichever of the job's files are not there yet, then records how it ended.

        Only a run that has just been extended replaces its own earlier files.
        """
        is_outdated = self.record[job].get("extended") and not self.is_finished(job)

        def write_missing() -> None:
            missing = [
                name
                for name in OUTPUTS[job]
                if is_outdated or not os.path.lexists(self.path / name)
            ]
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


def _is_same(before: Any, now: Any) -> bool:
    if is_same_part(before, now):
        return True
    if isinstance(before, dict) and isinstance(now, dict):
        return before.keys() == now.keys() and all(_is_same(before[k], now[k]) for k in now)
    return bool(before == now)


def _has_grown(before: float | None, now: float | None) -> bool:
    """None is no limit."""
    return before is not None and (now is None or now > before)


def _shown(settings: Mapping[str, Any], name: str) -> str:
    def brief(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        if "probe" in value:
            return f"{value['part']} (code {value['code'][:6]}, giving {value['probe'][0]:.4g})"
        return {key: brief(item) for key, item in value.items()}

    return json.dumps(brief(settings[name])) if name in settings else "not set"


@contextlib.contextmanager
def open_folder(out: files.PathLike | None, extend: bool = False) -> Iterator[Folder | None]:
    if extend and not (out and (files.path_of(out) / "run.json").exists()):
        raise InputError("extend goes on from a run: give that run's folder as out")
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
