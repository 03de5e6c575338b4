"""Missing values and packing, by every way of opening a file, beside netCDF4 and rasterio."""

import pickle
import warnings

import netCDF4
import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio.enums import ColorInterp
from rasterio.transform import Affine

from xqvar import ReadError, read
from xqvar.inputs.decoding import Decoding, decoded, decoding

SHAPE = (12, 16)
WHOLE = np.random.default_rng(0).integers(10, 110, SHAPE)
HOLES = np.random.default_rng(1).random(SHAPE) < 0.2


def values(da):
    """What the estimators see."""
    return np.asarray(decoded(da.data, decoding(da)))


def netcdf(path, stored, rows=None, fill=None, **attrs):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("y", stored.shape[0])
        file.createDimension("x", stored.shape[1])
        variable = file.createVariable("z", stored.dtype, ("y", "x"), fill_value=fill)
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs)
        variable[:rows] = stored[:rows]
    return path


def geotiff(path, *bands, mask=None, tags=None, nodata=None, driver="GTiff", **properties):
    place = ("EPSG:32633", Affine(10, 0, 0, 0, -10, 0))
    size = (SHAPE[1], SHAPE[0], len(bands))
    with rasterio.open(path, "w", driver, *size, *place, bands[0].dtype, nodata) as file:
        for name, value in properties.items():
            setattr(file, name, value)
        file.update_tags(**tags or {})
        file.write(np.stack(bands))
        if mask is not None:
            file.write_mask(mask)
    return path


def every_opening(path):
    yield read(path)
    yield read(path, chunks=7)
    for decode in (True, False):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            da = xr.load_dataarray(path, mask_and_scale=decode)
        yield da
        yield da.chunk(7)


@settings(max_examples=40)
@given(
    dtype=st.sampled_from(["i1", "u1", "i2", "u2", "i4", "f4", "f8"]),
    packing=st.sampled_from([None, (0.01, 280.0), (-0.5, 0.0), (np.float32(0.1), np.float32(5))]),
    keys=st.sets(st.sampled_from(["fill", "missing", "range", "min", "max", "rows", "unsigned"])),
)
def test_netcdf_is_masked_as_its_library_does(tmp_path_factory, dtype, packing, keys):
    unsigned = "unsigned" in keys and dtype in ("i1", "i2")
    meant = dtype.replace("i", "u") if unsigned else dtype
    shift = np.iinfo(dtype).max - 50 if unsigned else 0

    def stored(numbers):
        return (np.asarray(numbers) + shift).astype(meant).view(dtype)

    rules = {
        "missing": ("missing_value", stored([50, 70])),
        "range": ("valid_range", stored([20, 100])),
        "min": ("valid_min", stored(25)),
        "max": ("valid_max", stored(95)),
    }
    attrs = dict(rules[key] for key in keys & set(rules))
    attrs |= {"_Unsigned": "true"} if unsigned else {}
    attrs |= {"scale_factor": packing[0], "add_offset": packing[1]} if packing else {}
    fill = stored(60) if "fill" in keys or unsigned else None
    # The specification gives bytes no default fill value, but netCDF4 does.
    rows = 9 if "rows" in keys and (fill is not None or dtype[1] != "1") else None
    path = netcdf(tmp_path_factory.mktemp("nc") / "a.nc", stored(WHOLE), rows, fill, **attrs)
    with netCDF4.Dataset(path) as file, np.errstate(over="ignore"):
        expected = file["z"][:].astype(float).filled(np.nan)
    for da in every_opening(path):
        np.testing.assert_allclose(values(da), expected, rtol=1e-6)


@settings(max_examples=30)
@given(
    dtype=st.sampled_from(["u1", "i2", "u2", "i4", "f4", "f8"]),
    kind=st.sampled_from(["none", "nodata", "mask", "sidecar", "together", "alpha"]),
    packing=st.sampled_from([(1, 0), (0.1, 0), (-2, 100)]),
)
def test_rasters_are_masked_as_gdal_does(tmp_path_factory, dtype, kind, packing):
    band = np.where(HOLES, 0, WHOLE).astype("u2" if kind == "alpha" else dtype)
    second = (~HOLES * 255).astype(band.dtype)
    options = {
        "none": {},
        "nodata": {"nodata": 0},
        "together": {"tags": {"NODATA_VALUES": "0 0"}},
        "alpha": {"colorinterp": [ColorInterp.gray, ColorInterp.alpha]},
    }.get(kind, {"mask": ~HOLES})
    options |= {"scales": [packing[0], 1], "offsets": [packing[1], 0]}
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=kind != "sidecar"):
        path = geotiff(tmp_path_factory.mktemp("tif") / "a.tif", band, second, **options)
    with rasterio.open(path) as file:
        expected = file.read(1, masked=True).astype(float).filled(np.nan) * packing[0] + packing[1]
    assert np.isnan(expected).any() == (kind != "none")
    for size in (None, 7):
        np.testing.assert_array_equal(values(read(path, 1, size)), expected)
    for keywords in ({}, {"masked": True}, {"mask_and_scale": True, "chunks": 7}):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* differ across bands")
            opened = rioxarray.open_rasterio(path, **keywords)
        with opened:
            if keywords or kind in ("none", "nodata"):
                np.testing.assert_allclose(values(opened[0]), expected, rtol=1e-6)
            else:
                with pytest.warns(UserWarning, match="mask or an alpha band"):
                    values(opened[0])


@pytest.mark.parametrize(("dtype", "bands", "nodata"), [("f4", 1, None), ("u1", 2, 50)])
def test_alpha_bands_that_gdal_passes_over(tmp_path, dtype, bands, nodata):
    roles = [ColorInterp.gray, *[ColorInterp.undefined] * (bands - 1), ColorInterp.alpha]
    layers = [WHOLE.astype(dtype)] * bands + [(~HOLES).astype(dtype)]
    path = geotiff(tmp_path / "a.tif", *layers, nodata=nodata, colorinterp=roles)
    np.testing.assert_array_equal(read(path, 1).isnull(), HOLES | np.equal(WHOLE, nodata))
    with rioxarray.open_rasterio(path, masked=True) as da, pytest.warns(match="alpha band"):
        values(da[0])


@pytest.mark.parametrize(("limits", "kept"), [((2.0, 10.0), (20, 100)), ((20.0, 9e3), (20, 110))])
def test_float_limits_on_packed_integers_are_values_if_they_can_be(tmp_path, limits, kept):
    path = netcdf(tmp_path / "a.nc", WHOLE.astype("i2"), scale_factor=0.1, valid_range=limits)
    expected = np.where(WHOLE.clip(*kept) == WHOLE, WHOLE * 0.1, np.nan)
    for da in every_opening(path):
        np.testing.assert_allclose(values(da), expected)


def test_a_missing_value_of_another_type_than_the_data(tmp_path):
    stored = np.where(HOLES, -999.9, WHOLE).astype("f4")
    for da in every_opening(netcdf(tmp_path / "a.nc", stored, missing_value=-999.9)):
        np.testing.assert_array_equal(np.isnan(values(da)), HOLES)


def test_bytes_have_no_default_fill_and_whole_integers_stay_integers(tmp_path):
    stored = (WHOLE + 146).astype("u1")
    assert stored.max() == 255
    da = read(netcdf(tmp_path / "a.nc", stored))
    assert da.dtype == stored.dtype
    np.testing.assert_array_equal(da, stored)


def test_unwritten_cells_are_found_after_the_encoding_is_lost(tmp_path):
    da = xr.load_dataarray(netcdf(tmp_path / "a.nc", WHOLE.astype("f4"), rows=9))
    assert np.isnan(values(da.where(da > 0).astype(float))).sum() == 3 * SHAPE[1]


def test_a_valid_range_is_not_applied_after_arithmetic(tmp_path):
    da = xr.load_dataarray(netcdf(tmp_path / "a.nc", WHOLE * 1.0, valid_range=[0.0, 200.0]))
    anomaly = (da - 60).assign_attrs(da.attrs)
    with pytest.warns(UserWarning, match="outside valid_range"):
        np.testing.assert_array_equal(values(anomaly), WHOLE - 60)


@pytest.mark.parametrize("scale", [0.1, 10])
@pytest.mark.parametrize("chunks", [None, 8])
def test_packing_is_applied_once_or_questioned(tmp_path, scale, chunks):
    path = geotiff(tmp_path / "a.tif", WHOLE.astype("i2"), scales=[scale])
    with rioxarray.open_rasterio(path, chunks=chunks) as raw:
        np.testing.assert_allclose(
            values(raw.where(raw > 0).assign_attrs(raw.attrs))[0], WHOLE * scale
        )
        np.testing.assert_allclose(values(read(path).assign_attrs(raw.attrs)), WHOLE * scale)
        with pytest.warns(UserWarning, match="scale_factor"):
            values((raw * float(scale)).assign_attrs(raw.attrs))


@pytest.mark.parametrize("dtype", ["i2", "f4", "f8"])
@pytest.mark.parametrize("nodata", [-9999, -994.9])
def test_nodata_in_stored_or_in_scaled_units(tmp_path, dtype, nodata):
    stored = np.where(HOLES, -9999, WHOLE).astype(dtype)
    for path in (
        geotiff(tmp_path / "a.tif", stored, scales=[0.1], offsets=[5]),
        netcdf(tmp_path / "a.nc", stored, scale_factor=0.1, add_offset=5.0),
    ):
        for chunks in (None, 7):
            np.testing.assert_array_equal(read(path, None, chunks, nodata=nodata).isnull(), HOLES)


@pytest.mark.parametrize(
    ("dtype", "marker"),
    [("f4", 3.4e38), ("f4", 1e20), ("f4", -999.9), ("i2", 32767), ("u2", 65535), ("f8", 9999),
     ("i4", -2147483648), ("i2", -9999)],
)  # fmt: skip
@pytest.mark.parametrize("chunks", [None, 8])
def test_an_undeclared_marker_is_named_and_the_advice_works(tmp_path, dtype, marker, chunks):
    path = geotiff(tmp_path / "a.tif", np.where(HOLES, marker, WHOLE).astype(dtype))
    with pytest.warns(UserWarning, match="pass nodata=") as said:
        read(path, chunks=chunks).load()
    advised = float(str(said[0].message).rpartition("=")[2])
    np.testing.assert_array_equal(read(path, chunks=chunks, nodata=advised).isnull(), HOLES)
    with rioxarray.open_rasterio(path, chunks=chunks) as da:
        with pytest.warns(UserWarning, match=r"attrs\['nodata'\]"):
            values(da)
        np.testing.assert_array_equal(np.isnan(values(da.assign_attrs(nodata=advised)))[0], HOLES)


def test_two_markers_and_values_that_only_resemble_one(tmp_path):
    stored = np.where(HOLES, np.where(WHOLE % 2, -9999, 32767), WHOLE).astype("i2")
    path = geotiff(tmp_path / "a.tif", stored)
    with pytest.warns(UserWarning, match=r"nodata=\[-9999, 32767\]"):
        read(path, nodata=-9999)
    np.testing.assert_array_equal(read(path, nodata=[-9999, 32767]).isnull(), HOLES)
    np.testing.assert_array_equal(read(path, nodata=np.nan), stored)
    for clean in (WHOLE - WHOLE.max() + 32767, WHOLE * 1e25, HOLES * 255):
        np.testing.assert_array_equal(read(geotiff(path, clean.astype(float))), clean)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize(("length", "names"), [(12, "za"), (None, "z"), (None, "az")])
def test_a_classic_file_that_lacks_its_last_value(tmp_path, kind, length, names):
    path = tmp_path / "a.nc"
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.title = "odd"
        file.createDimension("y", length)
        file.createDimension("x", 3)
        for name in names:
            file.createVariable(name, "i2", ("y", "x"))[:] = WHOLE[:, :3]
    np.testing.assert_array_equal(read(path, "z"), WHOLE[:, :3])
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(ReadError, match="cut off"):
        read(path, "z")
    with pytest.raises(ReadError, match="cut off"):
        values(xr.load_dataset(path).z)


def test_a_raw_raster_that_is_cut_off(tmp_path):
    path = geotiff(tmp_path / "a.img", WHOLE.astype("f4"), driver="ENVI")
    np.testing.assert_array_equal(read(path), WHOLE)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ReadError, match="cut off"):
        read(path)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("packing", [{"dtype": "i2", "scale_factor": 0.5}, {}])
def test_one_array_of_a_zarr_store(tmp_path, version, packing):
    da = xr.DataArray(np.where(HOLES, np.nan, WHOLE), {"x": np.arange(16.0)}, ("t", "x"), "z")
    encoding = {"z": packing | {"_FillValue": -1}}
    da.to_zarr(tmp_path / "s", encoding=encoding, consolidated=False, zarr_format=version)
    xr.testing.assert_equal(read(tmp_path / "s" / "z", chunks=5), da)
    xr.testing.assert_equal(read((tmp_path / "s" / "z").rename(tmp_path / "z")), da.drop_vars("x"))


@pytest.mark.parametrize("rows", [None, 9])
def test_what_was_read_can_be_written_back(tmp_path, rows):
    da = read(netcdf(tmp_path / "a.nc", WHOLE.astype("i2"), rows, scale_factor=0.5, valid_min=20))
    da.to_netcdf(tmp_path / "b.nc")
    xr.testing.assert_equal(read(tmp_path / "b.nc"), da)


@pytest.mark.parametrize("attrs", [{}, {"valid_range": [0.0, 200.0], "missing_value": -1.0}])
def test_clean_floats_are_not_copied(tmp_path, attrs):
    da = xr.load_dataarray(netcdf(tmp_path / "a.nc", WHOLE.astype("f4"), **attrs))
    rules = decoding(da)
    assert decoded(da.data, rules) is da.data
    assert hash(pickle.loads(pickle.dumps(rules))) == hash(rules)
    assert decoding(xr.DataArray(WHOLE * 1.0)) == Decoding()
