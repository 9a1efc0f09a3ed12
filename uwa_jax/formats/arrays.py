"""The numeric arrays in a NumPy or MATLAB file, by name. Nothing is unpickled."""

import functools
import math
import shutil
import tempfile
import weakref
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, NamedTuple

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from uwa_jax.errors import InputError
from uwa_jax.formats.files import reading

_MATLAB_NUMBERS = ("double", "single", "int", "uint", "logical", "sparse")


_MAX_UNPACKED_BYTES = 256_000_000
_MAX_V5_VALUES = 2**29
Index = tuple[int | slice, ...]


class Stored(NamedTuple):
    """An array that has not been read yet, with its axes as its author saw them.

    `read(index)` reads that part alone, except from a MATLAB v5 file, which cannot be sliced.
    """

    shape: tuple[int, ...]
    read: Callable[[Index], np.ndarray]
    columns_first: bool = False


def finite_part(path: Path, name: str, stored: Stored, *index: int | slice) -> np.ndarray:
    """A part that is read long after the file was opened, so its errors must name the file."""
    with reading(path, "a channel file"):
        values = stored.read(index)
        if not (np.abs(values) < 1e30).all():
            where = ", ".join(":" if isinstance(part, slice) else str(part) for part in index)
            raise InputError(f"{name}[{where}], counting from 0, is not finite")
        return values


def container_of(path: Path) -> str | None:
    """`npy`, `npz`, `mat` or `hdf5` (MATLAB's v7.3), by the file's first bytes."""
    with path.open("rb") as file:
        head = file.read(128)
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"PK"):
        return "npz"
    if head.startswith((b"MATLAB 7.3", b"\x89HDF")) or h5py.is_hdf5(path):
        return "hdf5"
    if head.startswith(b"MATLAB 5") or head[124:] in (b"\0\1IM", b"\1\0MI"):
        return "mat"
    if path.suffix.lower() in (".npy", ".npz", ".mat"):
        cure = " (from Octave, use save -v7)" if path.suffix.lower() == ".mat" else ""
        raise InputError(f"it is not a {path.suffix} file, or it is damaged or cut short{cure}")
    return None


def open_arrays(path: Path) -> dict[str, Stored]:
    """The fields of a struct named `params` are given as `params.field`."""
    readers = {"npy": _npy_arrays, "npz": _npz_arrays, "hdf5": _hdf5_arrays, "mat": _mat_arrays}
    return readers[container_of(path) or "mat"](path)


class _Header(NamedTuple):
    shape: tuple[int, ...]
    columns_first: bool
    dtype: np.dtype
    offset: int

    @classmethod
    def of(cls, file: IO[bytes]) -> "_Header":
        if np.lib.format.read_magic(file) == (1, 0):
            return cls(*np.lib.format.read_array_header_1_0(file), file.tell())
        return cls(*np.lib.format.read_array_header_2_0(file), file.tell())

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def read(self, file: Path | IO[bytes], index: Index) -> np.ndarray:
        """A new mapping for each read, so that what was read does not stay in memory."""
        order: Any = "F" if self.columns_first else "C"
        return np.array(np.memmap(file, self.dtype, "r", self.offset, self.shape, order)[index])


def _npy_arrays(path: Path) -> dict[str, Stored]:
    with path.open("rb") as file:
        header = _Header.of(file)
    if header.dtype.kind not in "biufc":
        raise InputError(f"it holds {header.dtype} values, not numbers (pickles are never loaded)")
    if header.end > path.stat().st_size:
        raise InputError(
            f"it is cut short: an array of shape {header.shape} needs {header.end:,} bytes"
        )
    return {
        path.stem: Stored(header.shape, functools.partial(header.read, path), header.columns_first)
    }


def _npz_arrays(path: Path) -> dict[str, Stored]:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as file:
                    header = _Header.of(file)
                if header.dtype.kind not in "biufc":
                    continue
                if header.end > member.file_size:
                    raise InputError(
                        f"{member.filename} is cut short for its shape, {header.shape}"
                    )
                read = _npz_reader(path, member, header)
                arrays[member.filename[:-4]] = Stored(header.shape, read, header.columns_first)
    return arrays


def _npz_reader(
    path: Path, member: zipfile.ZipInfo, header: _Header
) -> Callable[[Index], np.ndarray]:
    @functools.cache
    def opened() -> Callable[[Index], np.ndarray]:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            if member.file_size <= _MAX_UNPACKED_BYTES:
                return np.lib.format.read_array(file, allow_pickle=False).__getitem__  # type: ignore[return-value]
            if member.compress_type != zipfile.ZIP_STORED:
                copy = temporary_file(member.file_size, opened)
                shutil.copyfileobj(file, copy)
                copy.flush()
                return functools.partial(header.read, copy)
        with path.open("rb") as raw:
            # A member's bytes follow its 30-byte header, its name and its extra field.
            raw.seek(member.header_offset + 26)
            start = member.header_offset + 30 + int(np.frombuffer(raw.read(4), "<u2").sum())
        return functools.partial(header._replace(offset=start + header.offset).read, path)

    return lambda index: np.asarray(opened()(index))


def temporary_file(size: int, owner: object) -> IO[bytes]:
    """A file with room for `size` bytes, which goes when its owner does."""
    if shutil.disk_usage(tempfile.gettempdir()).free < size:
        raise InputError(
            f"it needs a temporary copy of {size / 1e9:.1f} GB: set TMPDIR to a disk with room"
        )
    file = tempfile.TemporaryFile()  # noqa: SIM115
    weakref.finalize(owner, file.close)
    return file


def _mat_arrays(path: Path) -> dict[str, Stored]:
    @functools.cache
    def load(name: str) -> np.ndarray:
        value = scipy.io.loadmat(path, variable_names=[name], spmatrix=False)[name]
        return np.asarray(value.toarray() if scipy.sparse.issparse(value) else value)

    def read(name: str, shape: tuple[int, ...], index: Index) -> np.ndarray:
        if math.prod(shape) > _MAX_V5_VALUES:
            raise InputError(f"{name} claims shape {shape}, past the limit of a v5 file: use -v7.3")
        return np.asarray(load(name)[index])

    arrays = {}
    for name, shape, kind in scipy.io.whosmat(path):
        if kind.startswith(_MATLAB_NUMBERS):
            arrays[name] = Stored(tuple(shape), functools.partial(read, name, shape))
        elif (name, kind, shape) == ("params", "struct", (1, 1)):
            for field in load(name).dtype.names or ():
                value = np.asarray(load(name)[0, 0][field])
                if value.dtype.kind in "biufc":
                    arrays[f"{name}.{field}"] = Stored(value.shape, value.__getitem__)  # type: ignore[arg-type]
    return arrays


def _hdf5_arrays(path: Path) -> dict[str, Stored]:
    def read(dataset: h5py.Dataset, index: Index) -> np.ndarray:
        # MATLAB stores columns first, so HDF5 shows the axes reversed.
        values = dataset[(..., *index[::-1])]
        with np.errstate(invalid="ignore"):
            return np.transpose(
                values["real"] + 1j * values["imag"] if values.dtype.names else values
            )

    def members(group: h5py.Group) -> dict[str, Any]:
        # Links, and data kept in other files, are not followed.
        return {n: group[n] for n in group if isinstance(group.get(n, getlink=True), h5py.HardLink)}

    def is_numeric(item: Any) -> bool:
        if not isinstance(item, h5py.Dataset) or item.is_virtual or item.external:
            return False
        is_text = item.attrs.get("MATLAB_class") in (b"char", "char")
        return not is_text and (item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag"))

    # The file stays open for as long as one of its datasets is held.
    items = members(h5py.File(path, "r", locking=False, rdcc_nbytes=2**27, rdcc_nslots=100_003))
    if isinstance(items.get("params"), h5py.Group):
        items |= {f"params.{name}": item for name, item in members(items["params"]).items()}
    return {
        name: Stored(item.shape[::-1], functools.partial(read, item), columns_first=True)
        for name, item in items.items()
        if is_numeric(item)
    }
