"""Where H changes with frequency (Bardet and Bertrand 2007).

``engine.spectra`` sums the power, ``spectrum`` gives it its errors, ``likelihood`` or ``bardet``
fits it, and ``records`` converts the fit to the data's units.
"""

from xqvar.estimators.multiscale.call import multiscale

__all__ = ["multiscale"]
