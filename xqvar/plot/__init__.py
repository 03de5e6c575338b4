"""The picture that suits a result."""

from math import prod
from typing import Any

import xarray as xr

from xqvar.errors import InputError
from xqvar.plot import curves, estimates, rose
from xqvar.plot.style import COLOURS
from xqvar.results.stored import restored

__all__ = ["plot"]

# For each estimator: what to show of many slices, and the variable and drawing for a few.
_KINDS: dict[str, tuple[tuple[str, ...], str | None, Any]] = {
    "variation": (("variation",), "variation", curves.variations),
    "hurst": (("hurst",), "variation", curves.variations),
    "smoothness": (("smoothness",), "variation", curves.variations),
    "multiscale": (("n_changes",), "spectrum", curves.spectrum),
    "anisotropy": (("ratio",), "amplitude", rose.rose),
    "scale": (("scale",), None, None),
    "separable": (("theta",), None, None),
    "local": (("hurst", "amplitude", "theta", "scale"), None, None),
}
_ABSCISSAE = {"variation": "dilation", "spectrum": "frequency", "amplitude": "azimuth"}


def plot(ds: xr.Dataset, ax: Any = None) -> Any:
    """Draw a result, and return the Axes (an array of them for several panels).

    Up to eight slices are drawn as curves. With more, or where the result has no curve, the main
    estimate is drawn along the kept dimensions.
    """
    ds = restored(ds)
    kind = ds.attrs["estimator"]
    headline, curve, draw = _KINDS[kind]
    if curve in ds and (along := _ABSCISSAE[str(curve)]) in ds[curve].dims:
        others = [d for d in ds[curve].dims if d != along]
        if prod(ds.sizes[d] for d in others) <= len(COLOURS):
            return draw(ds.compute(), others, ax)
        if kind == "variation":
            return curves.bundle(ds, others, ax)
    names = [name for name in headline if name in ds]
    if not names:
        raise InputError(f"the result has lost its variable {headline[0]!r}; plot the whole result")
    return estimates.draw(ds, names[:2] if names[0] == "hurst" else names[:1], ax)
