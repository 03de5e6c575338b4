"""The Hurst exponent and the scale together, from the slope of the log variations.

``options`` turns the arguments into filters and dilations, ``fit`` fits the power law to them, and
``estimator`` chooses the lags and the order and fills in the ``fields``.
"""

from xqvar.estimators.hurst.call import hurst

__all__ = ["hurst"]
