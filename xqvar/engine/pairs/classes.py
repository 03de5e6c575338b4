"""Which class a pair belongs to, and the table of sums that every route fills."""

import math
from dataclasses import dataclass

import numpy as np

from xqvar.jit import inner, kernel

# The columns of a table [slice, sector, bin, column]. Tables add over blocks and slices.
COUNT = 0  # pairs summed
WEIGHT = 1  # pairs that they stand for, which is more in a subsample
DISTANCE = 2  # weighted sum
SQUARES = 3  # weighted sum of the squared differences
HISTOGRAM = 4  # from here on, if the table has one: weight and squares in each bin of magnitude
MAGNITUDES = 1024
"""Bins of a histogram: zero, and four to each octave of the differences that float32 holds."""
_HALF_OCTAVES = 51  # a square's bits less this many count them
_LOWEST = 2 * 1023 - MAGNITUDES // 2  # the bins are centred on 1, whose exponent is stored as 1023

_ON_BOUNDARY = 1e-12  # of a cosine: a diagonal stays within 45 degrees of both axes
_SERIES_BELOW = 0.1  # of a sine, below which seven terms give the arcsine to rounding


TABLE = 2**23
"""Entries of the table of a batch of slices."""


@dataclass(frozen=True)
class Classes:
    """Bins (low, high] of distance, in all directions or in sectors, which may overlap.

    A sector holds the pairs within ``tolerance`` degrees of its azimuth or the opposite one. In
    three dimensions it is a cone about that horizontal direction.
    """

    edges: np.ndarray
    azimuths: tuple[float, ...] = ()
    tolerance: float = 90.0

    @property
    def shape(self) -> tuple[int, int]:
        """The number of sectors and of bins."""
        return max(len(self.azimuths), 1), self.edges.size - 1

    @property
    def sectors(self) -> np.ndarray:
        """[sector, 3]: the unit vector (east, north), and the least cosine with it."""
        angles = np.radians(self.azimuths)
        least = np.full(angles.size, math.cos(math.radians(self.tolerance)) - _ON_BOUNDARY)
        return np.stack([np.sin(angles), np.cos(angles), least], axis=-1)

    def assign(self, distance: np.ndarray, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        """The bin [sector, ...] of each pair, or -1. ``east`` and ``north`` are cosines."""
        bins = np.empty((self.shape[0], distance.size), np.int32)
        _assign(self.edges, self.sectors, distance.ravel(), east.ravel(), north.ravel(), bins)
        return bins.reshape(len(bins), *distance.shape)


@kernel
def _assign(
    edges: np.ndarray,
    sectors: np.ndarray,
    distance: np.ndarray,
    east: np.ndarray,
    north: np.ndarray,
    bins: np.ndarray,
) -> None:
    passed = 0
    for pair in range(distance.size):
        passed = edges_below(edges, distance[pair], passed)
        found = passed - 1 if passed < edges.size else -1
        bins[0, pair] = found
        for sector in range(len(sectors)):
            cone = (sectors[sector, 0], sectors[sector, 1], sectors[sector, 2])
            bins[sector, pair] = found if within(cone, east[pair], north[pair]) else -1


@inner
def edges_below(edges: np.ndarray, distance: float, guess: int) -> int:
    """How many edges are less than ``distance``, by steps from a ``guess``."""
    while guess < edges.size and edges[guess] < distance:
        guess += 1
    while guess > 0 and edges[guess - 1] >= distance:
        guess -= 1
    return guess


@inner
def magnitude(square: float) -> int:
    """The column of a table that counts this squared difference. The next one sums it."""
    place = int(np.float64(square).view(np.int64) >> _HALF_OCTAVES) - _LOWEST
    return HISTOGRAM + 2 * (min(max(place, 1), MAGNITUDES - 1) if square else 0)


@inner
def within(cone: tuple[float, float, float], east: float, north: float) -> bool:
    """Whether the direction with these cosines lies in a sector, as ``sectors`` gives it."""
    return abs(east * cone[0] + north * cone[1]) >= cone[2]


@inner
def geodesic(
    radius: float,
    polar_radius: float,
    one: tuple[float, float, float],
    other: tuple[float, float, float],
) -> float:
    """The distance over the ellipsoid between two Earth-centred points on it.

    Stretched along its axis the Earth is a sphere. The great circle there maps back to an arc
    along which the speed is ``sqrt(1 - e^2 t^2)``, t being the tangent's polar component, and
    the mean of t^2 has a closed form. Like Lambert's formula it errs by the square of the
    flattening, under 2e-6 up to 10,000 km, but it is exact in the limit of short distances.
    """
    stretch = radius / polar_radius
    rise = ((other[2] - one[2]) * stretch) ** 2
    chord = (other[0] - one[0]) ** 2 + (other[1] - one[1]) ** 2 + rise
    height = ((other[2] + one[2]) * stretch) ** 2
    middle = (other[0] + one[0]) ** 2 + (other[1] + one[1]) ** 2 + height
    if chord == 0:
        return 0.0
    sine = min(math.sqrt(chord) / (2 * radius), 1.0)
    if sine < _SERIES_BELOW:
        s = sine * sine
        tail = 35 / 1152 + s * (63 / 2816 + s * 231 / 13312)
        half = sine * (1 + s * (1 / 6 + s * (3 / 40 + s * (5 / 112 + s * tail))))
    else:
        half = math.asin(sine)
    sinc = sine * math.sqrt(1 - sine * sine) / half
    polar = (rise / chord * (1 + sinc) + height / max(middle, 1e-300) * (1 - sinc)) / 2
    return 2 * radius * half * math.sqrt(1 - (1 - 1 / stretch**2) * polar)


@inner
def heading(
    one: tuple[float, float, float], other: tuple[float, float, float]
) -> tuple[float, float]:
    """The cosines (east, north) of the line between two Earth-centred points, halfway."""
    x = other[0] - one[0]
    y = other[1] - one[1]
    z = other[2] - one[2]
    chord = math.sqrt(x * x + y * y + z * z)
    middle_x = other[0] + one[0]
    middle_y = other[1] + one[1]
    middle_z = other[2] + one[2]
    axial = math.sqrt(middle_x**2 + middle_y**2)
    if axial == 0 or chord == 0:
        return 0.0, 1.0
    east = (middle_x * y - middle_y * x) / axial
    outward = (middle_x * x + middle_y * y) / axial
    north = (axial * z - middle_z * outward) / math.sqrt(axial**2 + middle_z**2)
    return east / chord, north / chord
