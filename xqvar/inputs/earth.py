"""The figure of the Earth, and lengths on it. Angles are in degrees and lengths in metres."""

from dataclasses import dataclass

import numpy as np

from xqvar.errors import InputError

_POLE = 90.001  # a pole stored in single precision, or converted from radians, may pass 90


@dataclass(frozen=True)
class Ellipsoid:
    """The Earth, by default as in WGS 84."""

    radius: float = 6378137.0
    polar_radius: float = 6356752.314245179

    @property
    def eccentricity2(self) -> float:
        """The first eccentricity, squared."""
        return 1 - (self.polar_radius / self.radius) ** 2

    @property
    def sphere(self) -> "Ellipsoid":
        """The sphere of the mean radius, (2a + b) / 3."""
        mean = (2 * self.radius + self.polar_radius) / 3
        return Ellipsoid(mean, mean)

    def normal_radius(self, latitude: np.ndarray) -> np.ndarray:
        """The radius of curvature from east to west, N = a / sqrt(1 - e^2 sin^2 latitude)."""
        return self.radius / np.sqrt(1 - self.eccentricity2 * np.sin(np.radians(latitude)) ** 2)

    def east(self, latitude: np.ndarray) -> np.ndarray:
        """The length of a degree of longitude, from the radius N cos latitude."""
        return np.radians(self.normal_radius(latitude) * _cosine(latitude))

    def north(self, latitude: np.ndarray) -> np.ndarray:
        """The length of a degree of latitude, from the radius N^3 (1 - e^2) / a^2."""
        normal = self.normal_radius(latitude)
        return np.radians(normal**3 * (1 - self.eccentricity2) / self.radius**2)

    def meridian(self, latitude: np.ndarray) -> np.ndarray:
        """[1, ...]: the distance from the equator, by Simpson's rule."""
        latitude = checked_latitude(latitude)
        ends = self.north(np.zeros(())) + self.north(latitude)
        mean = (ends + 4 * self.north(latitude / 2)) / 6
        return (latitude * mean)[None]

    def centred(
        self, longitude: np.ndarray, latitude: np.ndarray, height: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """[3, ...]: x, y and z, which know no antimeridian and make each pole one point."""
        latitude = checked_latitude(latitude)
        with np.errstate(invalid="ignore"):
            angle = np.radians(np.asarray(longitude, float) % 360)
        normal = self.normal_radius(latitude)
        from_axis = (normal + height) * _cosine(latitude)
        up = (normal * (1 - self.eccentricity2) + height) * np.sin(np.radians(latitude))
        return np.array([from_axis * np.cos(angle), from_axis * np.sin(angle), up])


def checked_latitude(degrees: np.ndarray) -> np.ndarray:
    """Latitudes in float64, NaN where they are missing. Refuses any beyond a pole."""
    degrees = np.where(np.isfinite(degrees), degrees, np.nan).astype(float, copy=False)
    if (np.abs(degrees) > _POLE).any():
        raise InputError(
            f"a latitude reaches {np.nanmax(np.abs(degrees)):g} degrees; mask fill values in the "
            "coordinates, or if they are lengths, give both a units attribute such as 'm'"
        )
    return degrees


def _cosine(latitude: np.ndarray) -> np.ndarray:
    """The cosine, exactly zero on a pole."""
    return np.sin(np.radians(90 - np.minimum(np.abs(latitude), 90)))
