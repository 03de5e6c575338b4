"""The type of values that may be in memory or lazy."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    import dask.array

Array: TypeAlias = "np.ndarray | dask.array.Array"
Unchecked: TypeAlias = Any
"""An ``Array`` that estimators hand to numpy's functions, whose annotations know no dask."""
