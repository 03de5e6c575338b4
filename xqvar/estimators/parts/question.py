"""An estimator as it answers for a window or a zone."""

from collections.abc import Callable, Sequence

import numpy as np

from xqvar.engine.plan import Stencil
from xqvar.engine.sums import Sums
from xqvar.errors import InputError
from xqvar.estimators.base import Estimator
from xqvar.estimators.hurst.estimator import Hurst
from xqvar.estimators.parts.means import mean_fields, means
from xqvar.flags import DTYPE, Flag
from xqvar.inputs.sample import Sample
from xqvar.results import Columns, Field

Variables = str | Sequence[str] | None


def offered(estimator: Estimator, part: Sample) -> list[Field]:
    """All the variables that a part can have."""
    return estimator.fields + (mean_fields(part.units) if isinstance(estimator, Hurst) else [])


def select(fields: Sequence[Field], variables: Variables) -> list[Field]:
    """The fields named, in the order given, and ``flags``."""
    if variables is None:
        return list(fields)
    by_name = {field.name: field for field in fields}
    names = list(variables) if np.iterable(variables) and not isinstance(variables, str) else None
    names = [str(variables)] if names is None else names
    if not names or any(name not in by_name for name in names):
        unknown = [name for name in names if name not in by_name]
        cause = f"has no {unknown[0]!r}" if unknown else "needs a name"
        raise InputError(f"variables= {cause}; choose from {', '.join(by_name)}")
    return [by_name[name] for name in dict.fromkeys([*names, "flags"])]


class Question:
    """The columns ``fields`` of an estimator. Parts with too little data get NaN and a flag."""

    def __init__(
        self, estimator: Estimator, part: Sample, fields: Sequence[Field], least: float | None
    ) -> None:
        """``least`` valid cells are enough; for None, what the estimator does not call too few."""
        self.estimator = estimator
        self.fields = list(fields)
        self.least = least
        self.flags = part.flags
        self.valid = estimator.ask(Stencil((1.0,), (0,) * len(part.shape)))
        self.answer: Callable[[Sums], Columns] = estimator.columns

    def __call__(self, sums: Sums) -> Columns:
        """The columns of a batch of parts."""
        found = self.answer(sums)
        if self.least is None:
            starved = (found["flags"] & Flag.TOO_FEW) > 0
        else:
            starved = sums[self.valid].count < self.least
        if starved.any():
            _blank(found, starved)
        if isinstance(self.estimator, Hurst):
            found |= means(found, self.estimator, sums, {field.name for field in self.fields})
        if self.flags:
            found["flags"] = found["flags"] | DTYPE(self.flags)
        return {field.name: found[field.name] for field in self.fields}


def _blank(columns: Columns, starved: np.ndarray) -> None:
    """``starved`` is [slice] or [slice, direction]."""
    where = np.nonzero(starved)
    for name, column in columns.items():
        if name == "flags" or (column.dtype.kind == "f" and name not in ("count", "order")):
            # A column may be a view of the sums or of another.
            columns[name] = column if column.flags.owndata else column.copy(order="K")
            index = where if column.ndim >= starved.ndim else starved.all(axis=1)
            columns[name][index] = Flag.TOO_FEW if name == "flags" else np.nan
