import numpy as np
import xarray as xr

from xqvar import simulate
from xqvar.cli import main


def test_the_nugget_reaches_the_call(tmp_path):
    field = simulate.separable((80, 80), 0.2, seed=0).rename("field")
    field += np.random.default_rng(1).normal(0, 0.5, field.shape)
    field.to_netcdf(tmp_path / "in.nc")
    words = ["separable", tmp_path / "in.nc", "--nugget", "estimate", "-o", tmp_path / "out.nc"]
    assert main(list(map(str, words))) == 0
    found = xr.load_dataset(tmp_path / "out.nc")
    np.testing.assert_allclose(found.nugget, field.qvar.separable(nugget="estimate").nugget)
