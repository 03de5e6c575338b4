"""The covariance model: nested structures, a nugget and one geometric anisotropy.

With r the distance over the length, a structure's semivariance is its variance times

=========== ==========================================================================
matern      ``1 - 2 (u/2)^nu K_nu(u) / Gamma(nu)``, ``u = sqrt(2 nu) r``
exponential ``1 - exp(-r)``, which is Matérn's at nu = 1/2
gaussian    ``1 - exp(-r^2 / 2)``, which is Matérn's as nu grows
spherical   ``1.5 r - 0.5 r^3`` up to r = 1, and 1 beyond
power       ``(-1)^k r^(2 nu)``, k = floor(nu); at whole nu, ``(-1)^k r^(2 nu) log r``
=========== ==========================================================================

A power law has no sill, and its length is only the distance at which ``variance`` is quoted. From
nu = 1 on it has no semivariance either: the formula is then minus a generalised covariance
(Chilès and Delfiner 2012, section 4.5), good for weights that cancel polynomials of degree k.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from xqvar.errors import InputError
from xqvar.theory import matern

KINDS = ("matern", "exponential", "gaussian", "spherical", "power")
FIXED_SMOOTHNESS = {"exponential": 0.5, "gaussian": math.inf, "spherical": 0.5}
"""The Hurst exponent of the kinds in which it is no parameter."""
MAX_SMOOTHNESS = 50.0
"""Beyond it the Matérn is the Gaussian for any use, and its Bessel function nears overflow."""


@dataclass(frozen=True)
class Structure:
    """One term of a model. ``smoothness`` is ignored, and set, for the kinds that fix it."""

    kind: str
    variance: float
    length: float
    smoothness: float = math.nan

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"unknown model {self.kind!r}; choose one of {', '.join(KINDS)}")
        if not 0 <= self.variance < math.inf:
            raise InputError(f"a variance must be finite and not negative, not {self.variance}")
        if not 0 < self.length < math.inf:
            raise InputError(f"a length must be finite and positive, not {self.length}")
        if self.kind in FIXED_SMOOTHNESS:
            object.__setattr__(self, "smoothness", FIXED_SMOOTHNESS[self.kind])
        elif not 0 < self.smoothness <= MAX_SMOOTHNESS:
            raise InputError(
                f"a smoothness must lie in (0, {MAX_SMOOTHNESS:g}], not {self.smoothness}"
            )

    @property
    def sill(self) -> float:
        """The semivariance far away."""
        return math.inf if self.kind == "power" else self.variance

    @property
    def drift(self) -> int:
        """The degree of the polynomials that weights must cancel; -1 if there is a sill."""
        return math.floor(self.smoothness) if self.kind == "power" else -1

    def semivariance(self, distance: ArrayLike) -> np.ndarray:
        """The formula above, to full relative precision however short the distance."""
        r = np.abs(np.asarray(distance, float)) / self.length
        if self.kind == "matern":
            shape = matern.semivariance(r, self.smoothness)
        elif self.kind == "exponential":
            shape = -np.expm1(-r)
        elif self.kind == "gaussian":
            shape = -np.expm1(-r * r / 2)
        elif self.kind == "spherical":
            r = np.minimum(r, 1.0)
            shape = r * (1.5 - 0.5 * r * r)
        else:
            shape = (-1) ** self.drift * r ** (2 * self.smoothness)
            if self.smoothness == self.drift:
                shape = shape * np.log(np.where(r > 0, r, 1.0))
        return self.variance * shape

    def covariance(self, distance: ArrayLike) -> np.ndarray:
        """The sill less the semivariance; for a power law, the generalised covariance."""
        if self.kind == "power":
            return -self.semivariance(distance)
        if self.kind == "matern":
            r = np.abs(np.asarray(distance, float)) / self.length
            return self.variance * matern.correlation(r, self.smoothness)
        return self.variance - self.semivariance(distance)


@dataclass(frozen=True)
class Model:
    """A sum of structures and white noise, for values at points.

    Attributes
    ----------
    structures : tuple of Structure
        Empty for pure noise.
    nugget : float
        The variance of the noise, which is independent from one measurement to the next.
    ratio, smooth_azimuth : float
        Each ``length`` holds along ``smooth_azimuth``, in degrees clockwise from +y, and
        ``length / ratio`` across it. A third axis has ``length``.
    cell : tuple of float
        Empty for point support. Else the values were means over cells of this size along x and
        y (or along a series): the structures are those of the field before averaging, and the
        nugget is that of a cell's value. The methods here do not average.

    Examples
    --------
    >>> model = Model((Structure("exponential", 2.0, 10.0),), nugget=0.5, ratio=2.0)
    >>> model.semivariance(model.distance([0.0, 0.0, 5.0], [0.0, 10.0, 0.0])).round(3)
    array([0.   , 1.764, 1.764])
    """

    structures: tuple[Structure, ...]
    nugget: float = 0.0
    ratio: float = 1.0
    smooth_azimuth: float = 0.0
    cell: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "structures", tuple(self.structures))
        if not 0 <= self.nugget < math.inf:
            raise InputError(f"a nugget must be finite and not negative, not {self.nugget}")
        if not (0 < self.ratio < math.inf and math.isfinite(self.smooth_azimuth)):
            raise InputError(
                "an anisotropy needs a positive ratio and a finite azimuth, not "
                f"{self.ratio} and {self.smooth_azimuth}"
            )

    @property
    def sill(self) -> float:
        """The variance of one measurement; infinite with a power law."""
        return self.nugget + sum(structure.sill for structure in self.structures)

    @property
    def drift(self) -> int:
        """The degree of the polynomials that weights must cancel; -1 if there is a sill."""
        return max((structure.drift for structure in self.structures), default=-1)

    @property
    def signal(self) -> "Model":
        """The model without its nugget."""
        return replace(self, nugget=0.0)

    @property
    def stretch(self) -> np.ndarray:
        """The 2 x 2 matrix that takes (x, y) to the plane where the model is isotropic."""
        sine = math.sin(math.radians(self.smooth_azimuth))
        cosine = math.cos(math.radians(self.smooth_azimuth))
        return np.array([[self.ratio * cosine, -self.ratio * sine], [sine, cosine]])

    def distance(self, x: ArrayLike, y: ArrayLike, z: ArrayLike = 0.0) -> np.ndarray:
        """The distance along the smooth axis that is as far as this offset. They broadcast."""
        (a, b), (c, d) = self.stretch
        across = a * np.asarray(x) + b * np.asarray(y)
        along = c * np.asarray(x) + d * np.asarray(y)
        return np.sqrt(across**2 + along**2 + np.square(z))

    def semivariance(self, distance: ArrayLike) -> np.ndarray:
        """Half the mean squared difference: 0 at distance 0, and with the nugget beyond.

        Weights w that sum to zero (and cancel the ``drift``) give a sum of variance
        ``-w @ semivariance @ w``. That keeps its digits far below the length, where
        ``covariance`` loses them.
        """
        distance = np.asarray(distance, float)
        total = self.nugget * np.sign(np.abs(distance))
        for structure in self.structures:
            total = total + structure.semivariance(distance)
        return np.asarray(total)

    def covariance(self, distance: ArrayLike) -> np.ndarray:
        """The covariance, with the nugget at distance 0; generalised if ``drift`` is not -1."""
        distance = np.asarray(distance, float)
        total = self.nugget * (1 - np.sign(np.abs(distance)))
        for structure in self.structures:
            total = total + structure.covariance(distance)
        return np.asarray(total)
