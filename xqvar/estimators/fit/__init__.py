"""A covariance model, fitted to the variations of a grid or to scattered points."""

from xqvar.estimators.fit.call import fit
from xqvar.estimators.fit.options import Options

__all__ = ["Options", "fit"]
