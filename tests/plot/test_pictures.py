import io
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.text import Text

import xqvar
from xqvar.errors import InputError


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def field():
    da = xqvar.simulate.fbm_field((96, 128), 0.6, step=10, ratio=2, azimuth=30, seed=0)
    da = da.assign_coords({d: da[d].assign_attrs(units="m") for d in da.dims})
    return da.rename("height").assign_attrs(units="cm")


def rendered(ax):
    """All the text of a figure, once it has been drawn."""
    figure = np.ravel(ax)[0].figure
    figure.savefig(io.BytesIO(), dpi=30)
    return "\n".join(text.get_text() for text in figure.findobj(Text))


CALLS = {
    "variation": lambda da: da.qvar.variation(),
    "hurst": lambda da: da.qvar.hurst(),
    "scale": lambda da: da.qvar.scale(),
    "separable": lambda da: da.qvar.separable(),
    "smoothness": lambda da: da.isel(y=5).qvar.smoothness("x"),
    "multiscale": lambda da: da.qvar.multiscale("x", pool="y"),
    "anisotropy": lambda da: da.qvar.anisotropy(),
    "local": lambda da: da.qvar.local(32),
    "local scale": lambda da: da.qvar.local(32, estimator="scale"),
    "profile": lambda da: da.qvar.hurst("x"),
    "bundle": lambda da: da.qvar.variation("x"),
}


@pytest.mark.parametrize("name", CALLS)
def test_names_are_text_and_the_given_axes_is_used(field, name):
    odd = field.rename(r"$\nosuch{$").assign_attrs(units="$^$")
    ax = plt.subplots()[1]
    assert CALLS[name](odd).qvar.plot(ax=ax) is ax
    assert r"\$\nosuch{\$" in rendered(ax)
    assert len(plt.get_fignums()) == 1


@pytest.mark.parametrize("name", CALLS)
def test_a_result_without_estimates_says_so(field, name):
    assert "nothing to show" in rendered(CALLS[name](field * np.nan).qvar.plot())


def test_variations_show_the_lags_used_and_the_fit(field):
    found = field.qvar.hurst("x", pool="y", dilations=(1, 2, 4, 8))
    found["lag_max"] = found.lag[2].item()
    ax = found.qvar.plot()
    used, unused, fit = ax.lines[:3]
    np.testing.assert_array_equal(used.get_xdata(), [10, 20, 40])
    np.testing.assert_array_equal(unused.get_ydata(), found.variation[3:])
    np.testing.assert_array_equal(fit.get_ydata(), found.variation_fit[:3])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("lag [m]", "variation [cm^2]")
    assert ax.get_xscale() == ax.get_yscale() == "log"
    assert f"H = {found.hurst:.2f}" in rendered(ax)


@pytest.mark.parametrize("projection", ["polar", None])
def test_the_ellipse_points_along_the_smooth_azimuth(field, projection):
    found = field.chunk(50).qvar.anisotropy()
    ax = found.qvar.plot(ax=plt.subplot(projection=projection))
    rendered(ax)
    outline = next(line for line in ax.lines if line.get_linestyle() == "--")
    on_screen = ax.transData.transform(outline.get_xydata()) - ax.transData.transform((0, 0))
    radius = np.hypot(*on_screen.T)
    azimuth = np.degrees(np.arctan2(*on_screen[radius.argmax()])) % 180
    assert azimuth == pytest.approx(float(found.smooth_azimuth), abs=0.5)
    assert radius.max() / radius.min() == pytest.approx(float(found.ratio), rel=0.01)


def test_maps_have_north_up_whatever_the_storage(field):
    found = field.isel(y=slice(None, None, -1)).T.qvar.local(32)
    axes = found.qvar.plot()
    assert axes.shape == (2, 2)
    first = axes[0, 0]
    assert (first.get_xlabel(), first.get_ylabel()) == ("x [m]", "y [m]")
    assert not first.yaxis_inverted()
    np.testing.assert_array_equal(
        first.collections[0].get_array(), found.hurst[0].transpose("y", "x")
    )
    alone = found.qvar.plot(ax=plt.subplots()[1])
    np.testing.assert_array_equal(
        alone.collections[0].get_array(), found.hurst_mean.transpose("y", "x")
    )


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_many_dates_give_a_profile(calendar):
    fields = xqvar.simulate.fbm_field(32, 0.5, size=20, seed=1)
    dates = xr.date_range("2000", periods=20, freq="MS", calendar=calendar)
    found = fields.assign_coords(sample=dates).qvar.hurst()
    ax = found.qvar.plot()
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), found.hurst.sel(direction="x"))
    assert "2000" in rendered(ax)


def test_variables_of_a_dataset_are_told_apart(field):
    text = rendered(xr.Dataset({"dry": field, "wet": 2 * field}).qvar.hurst().qvar.plot())
    assert "variable dry, along y" in text
    assert "variable wet, along x" in text


def test_mistakes_name_their_cause(field):
    with pytest.raises(InputError, match="no result"):
        field.to_dataset().qvar.plot()
    with pytest.raises(InputError, match="isel"):
        field.expand_dims(time=7).qvar.local(32).qvar.plot()
    with pytest.raises(InputError, match="one Axes"):
        field.qvar.hurst().qvar.plot(ax=plt.subplots(2)[1])


def test_any_variable_can_be_drawn(field):
    maps = field.qvar.local(32)
    axes = maps.qvar.plot(variable="scale_se")
    np.testing.assert_array_equal(axes[1].collections[0].get_array(), maps.scale_se[1])
    found = field.qvar.hurst()
    assert found.qvar.plot(variable="scale").lines[1].get_xdata() == found.scale.values[0]
    counts = found.qvar.plot(variable="variation_count").lines[0]
    np.testing.assert_array_equal(counts.get_xydata().T, [found.lag[0], found.variation_count[0]])
    assert "middle 80%" in rendered(field.qvar.hurst("x").qvar.plot(variable="variation"))
    with pytest.raises(InputError, match="'amplitude'"):
        found.qvar.plot(variable="height")


@pytest.mark.parametrize("name", CALLS)
def test_every_variable_has_a_picture(field, name):
    found = CALLS[name](field)
    figure = plt.figure()
    for variable in found.data_vars:
        if not variable.endswith(("_low", "_high", "_se")):
            figure.clear()
            assert found.qvar.plot(figure.add_subplot(), variable=variable).has_data(), variable


def test_exactly_the_flagged_cells_are_hatched(field):
    maps = field.qvar.local(32)
    maps["flags"][:] = 0
    maps["flags"][0, 1, 1:3] = xqvar.Flag.MISFIT
    maps["flags"][1, 2, 0] = xqvar.Flag.NOISE
    centres = np.stack(np.meshgrid(maps.x, maps.y), -1).reshape(-1, 2)

    def hatched(ax):
        assert ax.patches[0].get_hatch()
        return ax.patches[0].get_path().contains_points(centres).reshape(3, 4)

    np.testing.assert_array_equal(hatched(maps.qvar.plot()[0, 0]), maps["flags"][0] != 0)
    mean = maps.qvar.plot(variable="hurst_mean")
    np.testing.assert_array_equal(hatched(mean), maps["flags"].any("direction"))
    assert "noise 8%, misfit 17%" in rendered(mean)
    where = maps.qvar.plot(variable="flags")[0]
    np.testing.assert_array_equal(where.collections[0].get_array() > 0, maps["flags"][0] != 0)


def test_lines_of_a_survey_are_not_joined_and_flags_are_crossed():
    paths = xqvar.simulate.fbm(200, 0.5, size=20, seed=0)
    found = paths.assign_coords(sample=np.arange(20) * 10.0).qvar.hurst("time")
    found["flags"][:] = [0] * 19 + [xqvar.Flag.MISFIT]
    points, crosses = found.qvar.plot().lines
    assert points.get_linestyle() == "None"
    assert crosses.get_ydata() == found.hurst.values[-1]
    found["sample"].attrs["units"] = "m"
    assert found.qvar.plot().lines[0].get_linestyle() == "-"


def test_the_spectrum_shows_wavelengths_and_slopes(field):
    found = field.qvar.multiscale("x", pool="y", changes=0)
    ax = found.qvar.plot()
    assert f"slope {-2 * float(found.hurst[0]) - 1:.2f}" in rendered(ax)
    (top,) = ax.child_axes
    assert top.get_xlabel() == "wavelength [m]"
    np.testing.assert_allclose(sorted(top.get_xlim()), sorted(1 / np.array(ax.get_xlim())))


def test_the_title_clears_the_rose(field):
    ax = field.qvar.anisotropy().qvar.plot()
    ax.figure.draw_without_rendering()
    assert ax.title.get_window_extent().y0 > ax.get_xticklabels()[0].get_window_extent().y1


def test_a_result_without_a_picture_of_its_own(field):
    found = field.qvar.scale().rename(scale="wobble", scale_se="wobble_se")
    assert "wobble" in found.assign_attrs(estimator="novel").qvar.plot().get_xlabel()


def test_labels_stay_text_in_svg(field):
    odd = "<a>&\x00\udc80"
    found = field.rename(odd).expand_dims(site=[odd, "_b"]).qvar.hurst()
    file = io.BytesIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        found.qvar.plot().figure.savefig(file, format="svg")
    assert r"site <a>&\x00\udc80" in "".join(ElementTree.fromstring(file.getvalue()).itertext())


@pytest.mark.parametrize("call", ["hurst", "roughness", "variogram", "fit"])
def test_lags_between_dates_are_also_given_in_days(call):
    days = xr.date_range("2000", periods=600)
    da = xr.DataArray(xqvar.simulate.fbm(600, 0.6, seed=0).values, {"time": days})
    ax = np.ravel(getattr(da.qvar, call)().qvar.plot())[0]
    ax.figure.canvas.draw()
    (top,) = ax.child_axes
    assert top.get_xlabel() == "days"
    np.testing.assert_allclose(top.get_xlim(), np.divide(ax.get_xlim(), 86400))
