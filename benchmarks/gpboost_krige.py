"""GPBoost's Vecchia fit and prediction of a raster's gaps: gpboost_krige.py FIELD.npy.

It prints the seconds that it took. It imports nothing of xqvar, so that it can run in an
environment of its own.
"""

import sys
import time

import gpboost
import numpy as np

if __name__ == "__main__":
    field = np.load(sys.argv[1])
    gap = np.isnan(field)
    start = time.perf_counter()
    known = np.argwhere(~gap).astype(float)
    model = gpboost.GPModel(
        gp_coords=known, cov_function="matern_estimate_shape", gp_approx="vecchia", num_neighbors=20
    )
    model.fit(y=field[~gap])
    model.predict(gp_coords_pred=np.argwhere(gap).astype(float), predict_var=True)
    print(time.perf_counter() - start)
