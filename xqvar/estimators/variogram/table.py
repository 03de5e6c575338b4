"""From the sums over pairs to a result's variables (Matheron's estimator).

semivariance = sum of (z_i - z_j)^2 over the pairs of a class / (2 * their number)
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from xqvar import flags, results
from xqvar.engine.pairs.classes import COUNT, DISTANCE, HISTOGRAM, MAGNITUDES, SQUARES, WEIGHT
from xqvar.estimators.variogram.resistant import resisted
from xqvar.flags import Flag, when
from xqvar.results import Field


def fields(values: str, distance: str, dims: Mapping[str, int]) -> tuple[Field, ...]:
    """The variables, for ``values`` and ``distance`` in these units."""
    return (
        Field("semivariance", "semivariance", results.squared(values), dims),
        Field("count", "pairs summed", "1", dims, np.int64),
        Field("distance", "mean distance of the pairs", distance, dims),
        Field("share", "share of pairs", "1", dims),
        Field("flags", "quality flags", dtype=flags.DTYPE),
    )


@dataclass(frozen=True)
class Recorder:
    """Turns tables [slice, sector, bin, column] into records."""

    fields: tuple[Field, ...]
    flags: int  # of every slice
    resistant: bool
    flips: tuple[bool, bool] | None = None  # of a map: whether each axis' coordinate falls

    @property
    def columns(self) -> int:
        """How many a table needs."""
        return HISTOGRAM + 2 * MAGNITUDES * self.resistant

    @property
    def dtype(self) -> np.dtype:
        """That of a record."""
        return results.record_dtype(self.fields)

    def __call__(self, edges: np.ndarray, table: np.ndarray) -> np.ndarray:
        """One record a slice."""
        if self.resistant:
            table = resisted(table, edges if self.flips is None else None)
        weight = np.where(table[..., COUNT] > 0, table[..., WEIGHT], np.nan)
        columns = {
            "semivariance": table[..., SQUARES] / weight / 2,
            "count": table[..., COUNT],
            "distance": table[..., DISTANCE] / weight,
            "share": np.minimum(table[..., COUNT] / weight, 1),
        }
        empty = table[..., COUNT].sum(axis=(1, 2)) == 0
        constant = ~empty & ~table[..., SQUARES].any(axis=(1, 2))
        if self.flips is not None:
            columns = {name: self._whole_map(name, half, empty) for name, half in columns.items()}
        columns["flags"] = when(empty, Flag.TOO_FEW) | when(constant, Flag.CONSTANT)
        return results.as_records(columns, self.fields, self.flags)

    def _whole_map(self, name: str, half: np.ndarray, empty: np.ndarray) -> np.ndarray:
        """A lag and its opposite have the same pairs. At lag 0 there is none, and no difference."""
        centre = np.where(empty & (name != "count"), np.nan, float(name == "share"))
        lags = np.concatenate([half[:, 0, ::-1], centre[:, None], half[:, 0]], axis=1)
        whole = lags.reshape(len(lags), *self.fields[0].dims.values())
        return np.flip(whole, tuple(1 + np.flatnonzero(self.flips or ())))
