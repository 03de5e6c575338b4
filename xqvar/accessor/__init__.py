"""``da.qvar`` and ``ds.qvar``: signatures and docstrings, by topic.

Each method imports its estimator when it is first called, which keeps ``import xqvar`` light.
"""

import xarray as xr

from xqvar.accessor.departures import DepartureCalls
from xqvar.accessor.fitting import FitCalls
from xqvar.accessor.kriging import KrigingCalls, ModelCalls
from xqvar.accessor.maps import MapCalls
from xqvar.accessor.power_law import PowerLawCalls
from xqvar.accessor.results import ResultCalls
from xqvar.accessor.variograms import VariogramCalls


class QvarAccessor(PowerLawCalls, DepartureCalls, MapCalls, VariogramCalls, FitCalls, KrigingCalls):
    """Quadratic variations of a DataArray, or of each variable of a Dataset.

    On a Dataset the results are stacked along a new dimension ``variable``. Dask data gives lazy
    results. The methods share these arguments:

    Parameters
    ----------
    dim : name or sequence of names, optional
        The dimension to measure along; all others are kept. A sequence reduces all that it names
        and gives a result for each, along ``direction``. The default is the only dimension, else
        the two spatial ones, else both of a 2-D array.
    pool : name or sequence of names, optional
        Further dimensions to average over.
    spacing : float or mapping, optional
        The distance between samples, for all dimensions or by name, in place of the coordinates.
    increments : bool
        The values are the steps of the path (returns, river levels), not the path itself.
    resistant : bool
        Leave out wild filtered values, so that spikes, cliffs and stray markers move nothing.
    support : {"point", "cell"}
        "cell" says that each value is a mean over its cell or period.
    interval : {"auto", "gaussian", "robust"}
        "gaussian" trusts the model, and "robust" the spread between tiles. "auto" is Gaussian
        below 1,024 samples, and from there on the wider of the two.
    level : float
        The probability that an interval is to cover.
    """


class QvarDatasetAccessor(ResultCalls, ModelCalls, QvarAccessor):
    """The estimators on each variable of a Dataset, and what a result can do."""


xr.register_dataarray_accessor("qvar")(QvarAccessor)
xr.register_dataset_accessor("qvar")(QvarDatasetAccessor)
