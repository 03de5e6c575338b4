import importlib.util
import struct
import sys

import numpy as np
import pytest

from xqvar import ReadError, read

HEIGHTS = np.random.default_rng(0).normal(size=(8, 12))  # y, x
needs_extra = pytest.mark.skipif(
    not importlib.util.find_spec("SurfaceTopography"), reason="the extra is not installed"
)


def gwyddion(path, **channels):
    """Fields of 6 by 16 micrometres, as Gwyddion's manual lays out its format."""

    def item(name, kind, content):
        return name.encode() + b"\0" + kind + content

    def record(name, *items):
        return item(name, b"", struct.pack("<I", len(b"".join(items))) + b"".join(items))

    def unit(name, text):
        return item(name, b"o", record("GwySIUnit", item("unitstr", b"s", text.encode() + b"\0")))

    items = []
    for number, (title, (values, units)) in enumerate(channels.items()):
        field = record(
            "GwyDataField",
            item("xres", b"i", struct.pack("<i", values.shape[1])),
            item("yres", b"i", struct.pack("<i", values.shape[0])),
            item("xreal", b"d", struct.pack("<d", 6e-6)),
            item("yreal", b"d", struct.pack("<d", 16e-6)),
            unit("si_unit_xy", "m"),
            unit("si_unit_z", units),
            item("data", b"D", struct.pack("<I", values.size) + values.astype("<f8").tobytes()),
        )
        items.append(item(f"/{number}/data", b"o", field))
        items.append(item(f"/{number}/data/title", b"s", title.encode() + b"\0"))
    path.write_bytes(b"GWYP" + record("GwyContainer", *items))
    return path


@needs_extra
@pytest.mark.parametrize("name", ["a.gwy", "a.unknown"])
def test_channels_come_with_their_sizes_and_units(tmp_path, name):
    path = gwyddion(tmp_path / name, Trace=(HEIGHTS, "m"), Retrace=(2 * HEIGHTS, "m"))
    da = read(path)
    np.testing.assert_array_equal(da, HEIGHTS)
    assert (da.name, da.dims, da.units, da.x.units) == ("Trace", ("y", "x"), "m", "m")
    np.testing.assert_allclose([da.x[1] - da.x[0], da.y[1] - da.y[0]], [0.5e-6, 2e-6])
    for channel in ("retrace", 2):
        np.testing.assert_array_equal(read(path, channel=channel), 2 * HEIGHTS)
    with pytest.raises(ReadError, match="'Trace', 'Retrace'"):
        read(path, channel=3)


@needs_extra
def test_points_that_were_not_measured_are_missing(tmp_path):
    from SurfaceTopography import Topography

    holed = np.ma.masked_greater(HEIGHTS, 1)
    Topography(holed.T, (6.0, 16.0), unit="m").to_x3p(str(tmp_path / "a.x3p"))
    da = read(tmp_path / "a.x3p", chunks=4)
    np.testing.assert_allclose(da, holed.filled(np.nan))
    np.testing.assert_allclose(da.y[1] - da.y[0], 2)


@needs_extra
def test_a_profile_at_uneven_positions(tmp_path):
    from SurfaceTopography import NonuniformLineScan

    x = np.arange(12.0) ** 1.5
    NonuniformLineScan(x, HEIGHTS[0], unit="mm").to_netcdf(str(tmp_path / "a.nc"))
    da = read(tmp_path / "a.nc", channel=1)
    np.testing.assert_array_equal([da.x, da], [x, HEIGHTS[0]])
    assert da.x.units == "mm"


@needs_extra
def test_a_scan_that_is_cut_off(tmp_path):
    path = gwyddion(tmp_path / "a.gwy", Trace=(HEIGHTS, "m"))
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(ReadError, match="cut off"):
        read(path)


@pytest.mark.parametrize("name", ["a.gwy", "a.unknown"])
def test_without_the_extra_the_error_names_it(tmp_path, monkeypatch, name):
    monkeypatch.setitem(sys.modules, "SurfaceTopography", None)
    with pytest.raises(ReadError, match=r"xqvar\[instruments\]"):
        read(gwyddion(tmp_path / name, Trace=(HEIGHTS, "m")))


def test_a_table_under_an_instrument_s_suffix_stays_a_table(tmp_path):
    np.savetxt(tmp_path / "run.001", HEIGHTS)
    np.testing.assert_array_equal(read(tmp_path / "run.001"), HEIGHTS)
