"""`results.csv` and `history.csv`."""

import dataclasses
import math

import numpy as np

from uwa_jax.evaluation.results import Row
from uwa_jax.formats.delimited import to_csv


def encode_results(rows: tuple[Row, ...]) -> bytes:
    return to_csv([field.name for field in dataclasses.fields(Row)], map(dataclasses.astuple, rows))


def encode_history(history: dict[str, np.ndarray]) -> bytes:
    rows = zip(*(column.tolist() for column in history.values()), strict=True)
    return to_csv(list(history), ([None if math.isnan(v) else v for v in row] for row in rows))
