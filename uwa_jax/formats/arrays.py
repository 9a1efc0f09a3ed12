"""The numeric arrays in a NumPy or MATLAB file, by name. Nothing is unpickled."""

import contextlib
import functools
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from uwa_jax.errors import InputError

_MATLAB_NUMBERS = ("double", "single", "int", "uint", "logical", "sparse")


class Stored(NamedTuple):
    """An array that has not been read yet, with its axes as its author saw them."""

    shape: tuple[int, ...]
    read: Callable[[], np.ndarray]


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


@contextlib.contextmanager
def open_arrays(path: Path) -> Iterator[dict[str, Stored]]:
    container = container_of(path)
    if container == "npy":
        yield _npy_arrays(path)
    elif container == "npz":
        with zipfile.ZipFile(path) as archive:
            yield _npz_arrays(archive)
    elif container == "hdf5":
        with h5py.File(path, "r", locking=False) as file:
            yield _hdf5_arrays(file)
    else:
        yield _mat_arrays(path)


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def _npy_arrays(path: Path) -> dict[str, Stored]:
    with path.open("rb") as file:
        shape, _, dtype = _npy_header(file)
    if dtype.kind not in "biufc":
        raise InputError(f"it holds {dtype} values, not numbers (pickled objects are never loaded)")
    return {path.stem: Stored(shape, lambda: np.load(path, mmap_mode="r", allow_pickle=False))}


def _npz_arrays(archive: zipfile.ZipFile) -> dict[str, Stored]:
    def read(member: str) -> np.ndarray:
        with archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    arrays = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as file:
                shape, _, dtype = _npy_header(file)
            if dtype.kind in "biufc":
                arrays[member.removesuffix(".npy")] = Stored(shape, functools.partial(read, member))
    return arrays


def _mat_arrays(path: Path) -> dict[str, Stored]:
    def read(name: str) -> np.ndarray:
        value = scipy.io.loadmat(path, variable_names=[name], spmatrix=False)[name]
        return np.asarray(value.toarray() if scipy.sparse.issparse(value) else value)

    return {
        name: Stored(tuple(shape), functools.partial(read, name))
        for name, shape, kind in scipy.io.whosmat(path)
        if kind.startswith(_MATLAB_NUMBERS)
    }


def _hdf5_arrays(file: h5py.File) -> dict[str, Stored]:
    def read(dataset: h5py.Dataset) -> np.ndarray:
        values = dataset[()]
        # MATLAB stores columns first, so HDF5 shows the axes reversed.
        return np.transpose(values["real"] + 1j * values["imag"] if values.dtype.names else values)

    def is_numeric(item: Any) -> bool:
        # Data kept in other files is not followed.
        if not isinstance(item, h5py.Dataset) or item.is_virtual or item.external:
            return False
        is_text = item.attrs.get("MATLAB_class") in (b"char", "char")
        return not is_text and (item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag"))

    return {
        name: Stored(file[name].shape[::-1], functools.partial(read, file[name]))
        for name in file
        if isinstance(file.get(name, getlink=True), h5py.HardLink) and is_numeric(file[name])
    }
