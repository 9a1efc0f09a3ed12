"""Orbax checkpoints: the newest two are kept, and each is verified when it is read."""

import contextlib
import logging
import shutil
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from orbax.checkpoint import v1 as orbax

from uwa_jax import devices
from uwa_jax.errors import InputError
from uwa_jax.formats import files
from uwa_jax.runs.folder import on_leader

FORMAT_VERSION = 1
KEPT = 2


class Checkpoints:
    """A folder of checkpoints, each a subfolder named by a number that grows with the run."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()

    def numbers(self) -> list[int]:
        """Newest first. Orbax gives a checkpoint its name only once it is whole."""
        names = (entry.name for entry in self.path.glob("*"))
        return sorted((int(name) for name in names if name.isdecimal()), reverse=True)

    def save(self, number: int, state: Any) -> None:
        if devices.greatest_anywhere(number in self.numbers())[0]:
            return
        on_leader(lambda: self._prune(KEPT))
        leaves = _by_name(state)
        try:
            with _quiet_orbax():
                orbax.save(
                    self.path / str(number),
                    leaves | {"checksums": _checksums(leaves)},
                    custom_metadata={"format_version": FORMAT_VERSION},
                )
        except (OSError, ValueError) as error:
            if jax.process_index() == 0:
                self._prune(KEPT)
            cause = "the disk is full" if "space" in str(error).lower() else str(error)[:200]
            raise InputError(
                f"cannot write a checkpoint in {self.path}: {cause}. Earlier ones are whole: "
                "free space, then repeat the command"
            ) from None
        on_leader(lambda: self._prune(KEPT))

    def restore(self, like: Any, warn: Callable[[str], None]) -> Any:
        """The newest sound state, with the shapes and shardings of `like`; None without one."""
        for number in self.numbers():
            state = self._load(self.path / str(number), like)
            if not devices.greatest_anywhere(state is None)[0]:
                return state
            warn(
                f"Checkpoint {self.path / str(number)} is damaged: going back to what came before."
            )
            on_leader(lambda number=number: self._set_aside(number))  # type: ignore[misc]
        return None

    def _load(self, path: Path, like: Any) -> Any:
        wanted = _by_name(like)
        try:
            with _quiet_orbax():
                custom: Any = orbax.metadata(path).custom_metadata
                files.require_version(custom["format_version"], FORMAT_VERSION)
                leaves: Any = orbax.load(path, wanted | {"checksums": np.zeros(len(wanted), "u4")})
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except MemoryError:
            raise
        except Exception:  # Orbax and TensorStore raise many types for a damaged file
            return None
        found = {name: leaves[name] for name in wanted}
        if not np.array_equal(leaves["checksums"], _checksums(found)):
            return None
        values = [v if isinstance(v, jax.Array) else np.array(v) for v in found.values()]
        return jax.tree.unflatten(jax.tree.structure(like), values)

    def _set_aside(self, number: int) -> None:
        with files.writing(self.path):
            shutil.rmtree(self.path / "damaged", ignore_errors=True)
            (self.path / str(number)).rename(self.path / "damaged")

    def _prune(self, kept: int) -> None:
        """Removes old checkpoints, and what a killed save left behind."""
        with files.writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            for number in self.numbers()[kept:]:
                shutil.rmtree(self.path / str(number))
            for unfinished in self.path.glob("*.orbax-checkpoint-tmp*"):
                shutil.rmtree(unfinished, ignore_errors=True)


def _by_name(state: Any) -> dict[str, Any]:
    return {
        jax.tree_util.keystr(path, simple=True, separator="_"): leaf
        for path, leaf in jax.tree.leaves_with_path(state)
    }


def _checksums(leaves: dict[str, Any]) -> np.ndarray:
    """TensorStore does not check array data, so a flipped bit would otherwise be trained on."""
    on_devices = {name: leaf for name, leaf in leaves.items() if isinstance(leaf, jax.Array)}
    sums = _sum_words(on_devices)
    return np.array(
        [
            int(sums[n]) if n in sums else zlib.crc32(np.array(v).tobytes())
            for n, v in leaves.items()
        ],
        np.uint32,
    )


@jax.jit
def _sum_words(arrays: dict[str, Array]) -> dict[str, Array]:
    return jax.tree.map(lambda a: lax.bitcast_convert_type(a, jnp.uint32).sum(dtype="u4"), arrays)


@contextlib.contextmanager
def _quiet_orbax() -> Iterator[None]:
    """Orbax logs a traceback for each failure, which is reported here in one line."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(before)
