"""Where H changes with frequency (Bardet and Bertrand 2007).

``engine.spectra`` sums the power, ``spectrum`` gives it its errors, ``band`` finds where rounding
or a sensor's filter takes over, ``likelihood`` or ``bardet`` fits the rest, and ``regimes``
converts the fit to the data's units.
"""

from xqvar.estimators.multiscale.call import multiscale

__all__ = ["multiscale"]
