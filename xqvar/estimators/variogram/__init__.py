"""The semivariance over all pairs: by distance, by azimuth, or as a map."""

from xqvar.estimators.variogram.call import variogram

__all__ = ["variogram"]
