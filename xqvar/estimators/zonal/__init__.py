"""Any of the estimators for each zone of a raster or a series."""

from xqvar.estimators.zonal.call import zonal

__all__ = ["zonal"]
