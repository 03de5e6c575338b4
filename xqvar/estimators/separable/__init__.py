"""The variance, and each direction's scale and range, of a separable exponential field.

The covariance is ``variance * prod_i exp(-theta_i |h_i|^(2H))`` (Azaïs et al. 2020, section 5.4),
with white noise beside it if asked for. ``estimator`` asks for the sums, ``moments`` solves for the
model, ``misfit`` tests it at further lags, and ``report`` gives the parameters their intervals.
"""

from xqvar.estimators.separable.call import separable
from xqvar.estimators.separable.estimator import Separable

__all__ = ["Separable", "separable"]
