"""A model as GSTools has it."""

import math
from typing import TYPE_CHECKING

from xqvar.errors import InputError
from xqvar.theory.structures import Model, Structure

if TYPE_CHECKING:
    import gstools

_LENGTHS = {
    "matern": ("Matern", 1 / math.sqrt(2)),
    "exponential": ("Exponential", 1.0),
    "gaussian": ("Gaussian", math.sqrt(math.pi / 2)),
    "spherical": ("Spherical", 1.0),
}
"""GSTools' class for each kind, and its ``len_scale`` for a length of 1."""
_FAR_SILL = 1e9
"""GSTools has no power law. Its stable model is one below its sill, which is put at this many times
the variance: a higher one would lose more digits at short distances than it gains at long ones."""


def to_gstools(model: Model, dim: int) -> "gstools.CovModel":
    """The same semivariance in ``dim`` dimensions, whose first two are x and y."""
    try:
        import gstools
    except ImportError:
        raise ImportError('to_gstools needs GSTools; pip install "xqvar[gstools]"') from None
    if dim not in (1, 2, 3) or (dim == 1 and model.ratio != 1):
        raise InputError(f"dim={dim!r} must be 1, 2 or 3, and at least 2 with an anisotropy")
    geometry: dict[str, object] = {"dim": dim}
    if model.ratio != 1:
        # Its main axis is counted in radians, anticlockwise from x.
        geometry["angles"] = math.radians(90 - model.smooth_azimuth)
        geometry["anis"] = [1 / model.ratio, 1.0][: dim - 1]
    parts = [_converted(one, geometry) for one in model.structures if one.variance]
    if not parts:
        return gstools.Nugget(nugget=model.nugget, dim=dim)
    whole = parts[0] if len(parts) == 1 else gstools.SumModel(*parts)
    whole.nugget = model.nugget
    return whole


def _converted(structure: Structure, geometry: dict[str, object]) -> "gstools.CovModel":
    import gstools

    if structure.kind == "power":
        return _stable(structure, geometry)
    name, factor = _LENGTHS[structure.kind]
    part = getattr(gstools, name)(
        var=structure.variance, len_scale=factor * structure.length, **geometry
    )
    if structure.kind == "matern":
        part.set_arg_bounds(nu=[0.0, math.inf])  # By default it stops at 0.2.
        part.nu = structure.smoothness
    return part


def _stable(structure: Structure, geometry: dict[str, object]) -> "gstools.CovModel":
    import gstools

    if structure.drift > 0:
        raise InputError(
            f"a power law of smoothness {structure.smoothness:.3g} has no semivariance, and "
            "GSTools has no such model; fit model='matern' instead"
        )
    power = 2 * structure.smoothness
    sill = min(_FAR_SILL, 1e100**power)
    part = gstools.Stable(
        var=sill * structure.variance, len_scale=structure.length * sill ** (1 / power), **geometry
    )
    part.alpha = power
    return part
