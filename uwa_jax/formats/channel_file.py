"""Telling what a channel file is, and reading it."""

import contextlib
import hashlib
from pathlib import Path

from uwa_jax.channel.links import Links
from uwa_jax.errors import InputError
from uwa_jax.formats import bellhop, path_csv
from uwa_jax.formats.arrays import container_of, open_arrays
from uwa_jax.formats.files import read_text, reading
from uwa_jax.formats.measured_file import read_uwa_channels, read_watermark
from uwa_jax.formats.stack_file import read_stack
from uwa_jax.formats.waveform_file import load_waveform


def read_links(path: Path, expected_shape: tuple[int, int]) -> Links:
    with reading(path, "a channel file"):
        links = _read(path, expected_shape)
        if not len(links.usable):
            raise InputError("none of its links has an arrival")
        return links


def is_waveform(path: Path) -> bool:
    """Also for a faulty one whose variable is named F, so that its fault gets told."""
    with contextlib.suppress(InputError):
        if not path.is_dir():
            with reading(path, "a waveform file"):
                if container_of(path) and open_arrays(path).keys() & {"F", "H"} == {"F"}:
                    return True
        return path.suffix.lower() != ".arr" and load_waveform(path) is not None
    return False


def fingerprint(path: Path) -> str:
    """Tells a changed file from its size and up to 16 MB spread over it, however large it is."""
    size = path.stat().st_size
    digest = hashlib.sha256(str(size).encode())
    with path.open("rb") as file:
        for start in range(0, size, max(size // 16, 2**20)):
            file.seek(start)
            digest.update(file.read(2**20))
    return digest.hexdigest()[:16]


def _read(path: Path, expected_shape: tuple[int, int]) -> Links:
    if container_of(path):
        arrays = open_arrays(path)
        if "h_hat" in arrays:
            return read_uwa_channels(path, arrays)
        if "h" in arrays and arrays.keys() & {"fs_t", "fs_tau"}:
            return read_watermark(path, arrays)
        return read_stack(path, arrays, expected_shape)
    if path.suffix.lower() != ".arr" and not bellhop.record_marker(path):
        text = read_text(path, path_csv.MAX_BYTES)
        if path.suffix.lower() in (".csv", ".tsv") or path_csv.is_path_table(text):
            return path_csv.read_path_table(text)
    return bellhop.read_arrivals(path)
