"""The arguments of ``fit``, checked once for every geometry."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from xqvar.errors import InputError, check_choice
from xqvar.inference.intervals import Confidence
from xqvar.theory.structures import FIXED_SMOOTHNESS, KINDS

Fixed = float | Sequence[float | None] | None
"""A parameter that is free (None), or has one value, or a value or None for each structure."""

MOST_STRUCTURES = 4
AUTO_STRUCTURES = 3
"""The most that "auto" tries: a structure takes about three octaves of lags to show itself."""
SMOOTHNESS_RANGE = (0.02, 10.0)
"""Below it a structure is white noise, and above it Gaussian, for any amount of data."""
MOST_RATIO = 50.0


@dataclass(frozen=True)
class Options:
    """See ``da.qvar.fit``."""

    model: str = "matern"
    structures: int | str = "auto"
    nugget: float | str | None = "estimate"
    anisotropic: bool = False
    variance: Fixed = None
    length: Fixed = None
    smoothness: Fixed = None
    ratio: float | None = None
    smooth_azimuth: float | None = None
    trend: int = 1
    lags: tuple[float, float] | None = None
    support: str = "point"
    resistant: bool = False
    level: float = 0.95

    def __post_init__(self) -> None:
        check_choice("model", self.model, KINDS)
        check_choice("support", self.support, ("point", "cell"))
        Confidence(level=self.level)
        for name in ("anisotropic", "resistant"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise InputError(f"{name}={getattr(self, name)!r} must be True or False")
        if not (_is_whole(self.trend) and 0 <= self.trend <= 2):
            raise InputError(
                f"trend={self.trend!r} must be the degree of the trend to ignore: 0 (a constant), "
                "1 (a line or plane) or 2"
            )
        if self.nugget is not None and not (
            self.nugget == "estimate" if isinstance(self.nugget, str) else _at_least(self.nugget, 0)
        ):
            raise InputError(f"nugget={self.nugget!r} must be a variance (0 or more) or 'estimate'")
        self._check_lags()
        self._check_structures()
        self._check_anisotropy()

    @property
    def counts(self) -> tuple[int, ...]:
        """The numbers of structures to choose from."""
        if listed := self._listed():
            return (max(listed),)
        if not isinstance(self.structures, str):
            return (int(self.structures),)
        if self.model == "power":
            return (1,)
        return tuple(range(1, AUTO_STRUCTURES + 1))

    @property
    def has_ellipse(self) -> bool:
        """Whether the model has a ratio and an azimuth, estimated or given."""
        return bool(self.anisotropic) or self.ratio is not None or self.smooth_azimuth is not None

    @property
    def fixed_nugget(self) -> float:
        """NaN if it is to be estimated."""
        return math.nan if isinstance(self.nugget, str) else float(self.nugget or 0)

    @property
    def fixed_ellipse(self) -> tuple[float, float]:
        """The ratio and the azimuth; NaN for what is to be estimated."""
        if not self.has_ellipse:
            return 1.0, 0.0
        ratio = math.nan if self.ratio is None else float(self.ratio)
        if self.smooth_azimuth is not None:
            return ratio, float(self.smooth_azimuth)
        return ratio, 0.0 if ratio == 1 else math.nan

    def fixed_structures(self, count: int) -> np.ndarray:
        """[structure, (variance, length, smoothness)]; NaN for what is to be estimated."""
        table = np.empty((count, 3))
        for column, given in enumerate((self.variance, self.length, self.smoothness)):
            table[:, column] = np.array(given, float)
        if self.model in FIXED_SMOOTHNESS:
            table[:, 2] = FIXED_SMOOTHNESS[self.model]
        if self.model == "power":
            table[np.isnan(table[:, 1]), 1] = 1.0
        return table

    def free(self, count: int) -> int:
        """How many parameters a model of ``count`` structures leaves to estimate."""
        values = [*self.fixed_structures(count).ravel(), self.fixed_nugget, *self.fixed_ellipse]
        return int(np.isnan(values).sum())

    def attrs(self) -> dict[str, object]:
        """How the model was fitted, for the result's attributes."""
        names = ("variance", "length", "smoothness", "ratio", "smooth_azimuth")
        fixed = [name for name in names if getattr(self, name) is not None]
        if not isinstance(self.nugget, str):
            fixed.append("nugget")
        return {
            "structures": self.structures,
            "fixed": fixed or None,
            "trend": self.trend,
            "lags": None if self.lags is None else [float(end) for end in self.lags],
            "resistant": self.resistant,
            "level": self.level,
        }

    def _listed(self) -> set[int]:
        """The numbers of structures that the fixed values imply."""
        sizes = {np.size(np.array(g, float)) for g in (self.variance, self.length) if g is not None}
        if np.ndim(np.array(self.smoothness, float)):
            sizes.add(np.size(np.array(self.smoothness, float)))
        return sizes

    def _check_lags(self) -> None:
        if self.lags is None:
            return
        ends = list(self.lags) if np.iterable(self.lags) else []
        if not (
            len(ends) == 2 and all(isinstance(e, Real) for e in ends) and 0 <= ends[0] < ends[1]
        ):
            raise InputError(
                f"lags={self.lags!r} must be two numbers (low, high) with 0 <= low < high, in "
                "seconds for dates"
            )

    def _check_structures(self) -> None:
        auto = isinstance(self.structures, str) and self.structures == "auto"
        if not (
            auto or (_is_whole(self.structures) and 1 <= int(self.structures) <= MOST_STRUCTURES)
        ):
            raise InputError(
                f"structures={self.structures!r} must be 'auto' or a number from 1 to "
                f"{MOST_STRUCTURES}"
            )
        _check_fixed("variance", self.variance)
        _check_fixed("length", self.length)
        _check_fixed("smoothness", self.smoothness)
        sizes = self._listed() | (set() if auto else {int(self.structures)})
        if len(sizes) > 1:
            raise InputError(
                f"the arguments speak of {' and '.join(map(str, sorted(sizes)))} structures; give "
                "one value for each, shortest first, with None for those to estimate"
            )
        if self.smoothness is None:
            return
        if self.model in FIXED_SMOOTHNESS:
            raise InputError(
                f"the {self.model} model has no smoothness to fix; leave it out, or use 'matern'"
            )
        if self.model == "power" and (np.array(self.smoothness, float) >= self.trend + 1).any():
            raise InputError(
                f"with trend={self.trend}, a power law needs a smoothness below {self.trend + 1}; "
                "lower it, or use a higher trend= or model='matern'"
            )
        if (np.array(self.smoothness, float) > SMOOTHNESS_RANGE[1]).any():
            raise InputError(
                f"smoothness={self.smoothness!r} is above {SMOOTHNESS_RANGE[1]:g}; use "
                "model='gaussian'"
            )

    def _check_anisotropy(self) -> None:
        if self.ratio is not None and not (_at_least(self.ratio, 1) and self.ratio <= MOST_RATIO):
            raise InputError(
                f"ratio={self.ratio!r} must lie between 1 and {MOST_RATIO:g}: it is the length "
                "along smooth_azimuth over that across it"
            )
        if self.smooth_azimuth is not None and not _at_least(self.smooth_azimuth, -math.inf):
            raise InputError(
                f"smooth_azimuth={self.smooth_azimuth!r} must be degrees clockwise from +y"
            )


def _check_fixed(name: str, given: Fixed) -> None:
    values = np.array(given, object).ravel().tolist()
    positive = all(value is None or (_at_least(value, 0) and value > 0) for value in values)
    positive &= np.array(given, object).ndim <= 1
    if not (positive and 1 <= len(values) <= MOST_STRUCTURES):
        raise InputError(
            f"{name}={given!r} must be a positive number, or one for each structure (at most "
            f"{MOST_STRUCTURES}), with None for those to estimate"
        )


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _at_least(value: object, least: float) -> bool:
    """Whether this is a finite number, and no less."""
    number = isinstance(value, Real) and not isinstance(value, bool)
    return number and math.isfinite(value) and float(value) >= least  # type: ignore[arg-type]
