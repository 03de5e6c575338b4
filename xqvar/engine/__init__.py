"""Sums of squared filtered values, in memory and on dask. Knows no statistics."""
