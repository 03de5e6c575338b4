"""GPBoost's Vecchia fit of a Matérn with a nugget to a raster: gpboost_fit.py FIELD.npy.

It prints the seconds that it took. It imports nothing of xqvar, so that it can run in an
environment of its own.
"""

import sys
import time

import gpboost
import numpy as np

if __name__ == "__main__":
    field = np.load(sys.argv[1])
    cells = np.indices(field.shape).reshape(2, -1).T.astype(float)
    start = time.perf_counter()
    model = gpboost.GPModel(
        gp_coords=cells,
        cov_function="matern_estimate_shape",
        gp_approx="vecchia",
        num_neighbors=20,
        likelihood="gaussian",
    )
    model.fit(y=field.ravel())
    print(time.perf_counter() - start)
