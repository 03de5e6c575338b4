"""Gaussian processes and fields of known roughness: seeded, batched, with coordinates."""

from xqvar.simulate.fields import matern_field
from xqvar.simulate.fractional import fbm, fbm_field
from xqvar.simulate.multiscale import multiscale
from xqvar.simulate.stationary import exponential, matern, separable, slepian

__all__ = [
    "exponential",
    "fbm",
    "fbm_field",
    "matern",
    "matern_field",
    "multiscale",
    "separable",
    "slepian",
]
