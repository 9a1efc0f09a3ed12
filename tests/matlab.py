"""Writes MATLAB's v7.3 layout, which SciPy cannot."""

import h5py
import numpy as np


def save_v73(path, **variables):
    def store(group, values):
        for name, value in values.items():
            if isinstance(value, dict):
                store(group.create_group(name), value)
                continue
            value = np.atleast_2d(value).T
            if np.iscomplexobj(value):
                value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            group.create_dataset(name, data=value)

    with h5py.File(path, "w", userblock_size=512) as file:
        store(file, variables)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
