"""What the fitter asks of a model.

A model describes a batch of slices at once. A *term* is one mean square that was measured, such as
a filter at a dilation, and ``theta`` [slice, parameter] holds each slice's parameters.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, Protocol, Self

import numpy as np


class BySlice:
    """A dataclass whose arrays all have the slices on their first axis."""

    def take(self, slices: np.ndarray) -> Self:
        """The same for some of the slices."""
        this: Any = self  # a dataclass, which the type checker cannot know of a base
        taken: dict[str, object] = {}
        for part in fields(this):
            value = getattr(self, part.name)
            if isinstance(value, np.ndarray):
                taken[part.name] = value[slices]
            elif hasattr(value, "take") and not np.isscalar(value):
                taken[part.name] = value.take(slices)
        return replace(this, **taken)


@dataclass(frozen=True)
class Prediction:
    """What a model expects of the terms, at given parameters."""

    log: np.ndarray  # [slice, term]: logarithms of the expected mean squares
    design: np.ndarray  # [slice or 1, term, parameter]: their derivatives
    covariance: np.ndarray  # [slice, term, term]: of the mean squares, each over its expectation
    # [slice, parameter, free]: d parameter / d free parameter, if some are fixed or tied to others.
    tie: np.ndarray | None = None


class Model(Protocol):
    """Anything that gives the expected mean square of a stencil, and the covariance of two."""

    @property
    def size(self) -> int:
        """How many parameters there are."""

    @property
    def free(self) -> int:
        """How many of them are fitted."""

    @property
    def rounds(self) -> int | None:
        """The steps that suffice for a model that is (nearly) linear; None to iterate."""

    def take(self, slices: np.ndarray) -> Self:
        """The model of some of the slices."""

    def start(self, logs: np.ndarray, use: np.ndarray) -> np.ndarray:
        """A first guess at ``theta`` from the measured ``logs`` [slice, term] marked in ``use``."""

    def predict(self, theta: np.ndarray) -> Prediction:
        """The terms' expectations and errors."""

    def advance(self, theta: np.ndarray, step: np.ndarray) -> np.ndarray:
        """``theta`` after as much of ``step`` as keeps it meaningful."""
