import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from xqvar import simulate


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def field():
    return simulate.matern_field(48, 1.0, length=4, nugget=0.02, seed=0)


def drawn(ax, marked):
    lines = [line for line in ax.lines if (line.get_linestyle() == "None") == marked]
    return np.sort(np.concatenate([line.get_ydata() for line in lines]))


def test_measured_stands_against_fitted(field):
    model = field.qvar.fit()
    upper, lower = model.qvar.plot()
    np.testing.assert_allclose(drawn(upper, True), np.sort(model.variation))
    np.testing.assert_allclose(drawn(upper, False), np.sort(model.variation_fit))
    np.testing.assert_allclose(drawn(lower, True), np.sort(model.variation / model.variation_fit))
    assert f"length {model.length.item():.3g}" in upper.texts[0].get_text()
    _, ax = plt.subplots()
    assert model.qvar.plot(ax=ax) is ax


@pytest.mark.parametrize("case", ["constant", "slices", "points", "parameters"])
def test_other_results_are_drawn(field, case):
    model = {
        "constant": lambda: (field * 0).qvar.fit(),
        "slices": lambda: xr.concat([field, 2 * field], "time").qvar.fit(),
        "points": lambda: field[::4, ::4].qvar.fit(coords=("x", "y"), structures=1),
        "parameters": lambda: field.qvar.fit().drop_dims("term"),
    }[case]()
    ax = np.ravel(model.qvar.plot())[0]
    ax.figure.savefig(io.BytesIO(), dpi=20)
    assert ax.has_data()
    assert (case == "constant") == any("nothing to show" in text.get_text() for text in ax.texts)
