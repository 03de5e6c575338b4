import os

import netCDF4
import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
import zarr
from rasterio.transform import Affine

from xqvar import ReadError, read
from xqvar.io import chunks, demo_elevation

NORTH_UP = Affine(10, 0, 500_000, 0, -20, 4_000_000)
VALUES = np.random.default_rng(0).integers(-30_000, 30_000, (3, 70, 90)).astype(np.int16)


def geotiff(path, values, transform=NORTH_UP, mask=None, tags=(), **profile):
    count, height, width = values.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, count, "EPSG:32633", transform, values.dtype, **profile
    ) as file:
        file.write(values)
        for name, value in dict(tags).items():
            setattr(file, name, value)
        if mask is not None:
            file.write_mask(mask)
    return path


@pytest.mark.parametrize("size", [None, 32])
def test_a_raster_is_masked_and_placed_as_rioxarray_does(tmp_path, size):
    path = geotiff(tmp_path / "a.tif", VALUES[:1], nodata=int(VALUES[0, 3, 4]))
    da, other = read(path, chunks=size), rioxarray.open_rasterio(path, masked=True)
    assert (da.dims, da.dtype, da.chunks is None) == (("y", "x"), np.float32, size is None)
    xr.testing.assert_equal(da, other.squeeze("band", drop=True))
    assert np.isnan(da[3, 4])
    assert (da.rio.crs, da.rio.transform()) == (other.rio.crs, NORTH_UP)


def test_bands_have_their_own_names_and_packing(tmp_path):
    tags = {"descriptions": ("a", "Elev", "c"), "scales": (1, 0.01, 2), "offsets": (0, 8000, 0)}
    path = geotiff(tmp_path / "a.tif", VALUES, tags=tags)
    expected = VALUES[1] * 0.01 + 8000
    for da in (read(path, "elev"), read(path, 2), read(path, chunks=40).sel(band=2)):
        np.testing.assert_array_equal(da, expected)
    np.testing.assert_array_equal(read(path, chunks=40)[1, 60:3:-7, 5], expected[60:3:-7, 5])
    with pytest.raises(ReadError, match="'a', 'Elev', 'c'"):
        read(path, 4)


def test_large_integers_and_masks(tmp_path):
    values = VALUES[:1].astype(np.int32) + 2**30
    da = read(geotiff(tmp_path / "a.tif", values, mask=VALUES[1] > 0))
    np.testing.assert_array_equal(da, np.where(VALUES[1] > 0, values[0], np.nan))


def test_nodata_printed_with_too_few_digits(tmp_path):
    values = np.where(VALUES[:1] > 0, 1, np.finfo(np.float32).min).astype(np.float32)
    da = read(geotiff(tmp_path / "a.tif", values, nodata=-3.40282e38))
    np.testing.assert_array_equal(da.isnull(), VALUES[0] <= 0)


def test_a_rotated_raster_keeps_its_transform(tmp_path):
    turned = Affine(3, 4, 100, 4, -3, 200)
    da = read(geotiff(tmp_path / "a.tif", VALUES[:1], turned))
    assert da.rio.transform() == turned
    np.testing.assert_allclose(da.qvar.variation(dilations=1).lag, 5)


def test_a_mosaic(tmp_path):
    sources = ""
    for i in range(2):
        geotiff(tmp_path / f"{i}.tif", VALUES[i : i + 1])
        sources += (
            f'<SimpleSource><SourceFilename relativeToVRT="1">{i}.tif</SourceFilename>'
            '<SrcRect xOff="0" yOff="0" xSize="90" ySize="70"/>'
            f'<DstRect xOff="{90 * i}" yOff="0" xSize="90" ySize="70"/></SimpleSource>'
        )
    path = tmp_path / "mosaic.vrt"
    path.write_text(
        '<VRTDataset rasterXSize="180" rasterYSize="70"><GeoTransform>0,1,0,0,0,-1</GeoTransform>'
        f'<VRTRasterBand dataType="Int16" band="1">{sources}</VRTRasterBand></VRTDataset>'
    )
    np.testing.assert_array_equal(read(path, chunks=64), np.hstack(VALUES[:2]))
    (tmp_path / "1.tif").unlink()
    with pytest.raises(ReadError, match=r"1\.tif"):
        read(path)


@pytest.mark.parametrize(
    ("block", "expected"),
    [((512, 512), (2048, 2048)), ((1, 32768), (128, 32768)), ((4096, 4096), (4096, 4096))],
)
def test_chunks_are_whole_blocks(block, expected):
    assert chunks.whole_blocks((32768, 32768), block) == expected


def test_large_files_are_lazy_in_their_own_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "SMALL_BYTES", 1000)
    monkeypatch.setattr(chunks, "CHUNK_CELLS", 48 * 64)
    path = geotiff(tmp_path / "a.tif", VALUES[:1], tiled=True, blockxsize=32, blockysize=48)
    assert read(path).data.chunksize == (48, 64)
    assert read(path, chunks=False).chunks is None
    assert read(path, chunks={"x": -1}).data.chunksize == (48, 90)
    ds = xr.Dataset({"z": (("y", "x"), VALUES[0])}).chunk(y=25, x=30)
    ds.to_zarr(tmp_path / "a.zarr", consolidated=False)
    assert read(tmp_path / "a.zarr").data.chunksize == (50, 60)
    np.testing.assert_array_equal(read(tmp_path / "a.zarr"), VALUES[0])
    for wrong in (0, {"time": 3}, "big"):
        with pytest.raises(ReadError, match="chunk"):
            read(path, chunks=wrong)


def test_plain_arrays(tmp_path):
    np.save(tmp_path / "a.npy", VALUES[0])
    zarr.save_array(str(tmp_path / "a.zarr"), VALUES[0])
    for name in ("a.npy", "a.zarr"):
        np.testing.assert_array_equal(read(tmp_path / name), VALUES[0])
        np.testing.assert_array_equal(read(tmp_path / name, chunks=20), VALUES[0])


@pytest.mark.parametrize("size", [None, 2])
def test_netcdf_is_masked_as_its_own_library_does(tmp_path, size):
    path = tmp_path / "a.nc"
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("t", 6)
        time = file.createVariable("t", "f8", "t")
        time[:], time.units = range(6), "months since 2000-01-01"
        file.createVariable("unfinished", "f4", "t")[:4] = range(4)
        packed = file.createVariable("packed", "i2", "t", fill_value=-1)
        packed[:] = [-1, 0, 1, 100, 101, 50]
        packed.setncatts({"scale_factor": 0.1, "valid_range": np.array([1, 100], "i2")})
    with netCDF4.Dataset(path) as file:
        expected = {name: file[name][:].filled(np.nan) for name in ("unfinished", "packed")}
    for name, values in expected.items():
        np.testing.assert_allclose(read(path, name, size), values)
    with pytest.raises(ReadError, match="'unfinished', 'packed'"):
        read(path)
    assert "unfinished" in read(path, "packed", coords="unfinished").coords


@pytest.mark.parametrize("kind", ["tif", "NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"])
@pytest.mark.parametrize("share", [0.001, 0.5, 0.98])
def test_cut_off_files(tmp_path, kind, share):
    if kind == "tif":
        path = geotiff(tmp_path / "a.tif", VALUES, compress="deflate")
    else:
        xr.DataArray(VALUES, name="z").to_netcdf(path := tmp_path / "a.nc", format=kind)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ReadError, match="cut off"):
        read(path)


def test_missing_files_and_folders(tmp_path):
    with pytest.raises(ReadError, match="no such file"):
        read(tmp_path / "absent.tif")
    with pytest.raises(ReadError, match="folder"):
        read(tmp_path)


def mosaic(path, source):
    path.write_text(
        '<VRTDataset rasterXSize="90" rasterYSize="70"><VRTRasterBand dataType="Int16" band="1">'
        f'<SimpleSource><SourceFilename relativeToVRT="1">{source.name}</SourceFilename>'
        "</SimpleSource></VRTRasterBand></VRTDataset>"
    )
    return path


def lazy_name(path, *arguments, **keywords):
    return read(path, *arguments, **{"chunks": 40} | keywords).data.name


@pytest.mark.parametrize("depth", [0, 1, 2])
def test_a_lazy_raster_is_named_by_all_that_it_reads(tmp_path, depth):
    path = source = geotiff(tmp_path / "a.tif", VALUES[:2])
    for level in range(depth):
        path = mosaic(tmp_path / f"{level}.vrt", path)
    names = [lazy_name(path, 1), lazy_name(path, 1, nodata=3), lazy_name(path, 1, chunks=30)]
    assert lazy_name(path, 1) == names[0]
    before = source.stat()
    source.write_bytes(geotiff(tmp_path / "b.tif", VALUES[1:]).read_bytes())
    os.utime(source, ns=(before.st_atime_ns, before.st_mtime_ns))
    names.append(lazy_name(path, 1))
    (tmp_path / "a.tif.aux.xml").write_text("<PAMDataset/>")
    names.append(lazy_name(path, 1))
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(tmp_path / "b.tif", "r+") as f:
        f.write_mask(VALUES[0] > 0)
    (tmp_path / "b.tif.msk").rename(tmp_path / "a.tif.msk")
    names.append(lazy_name(path, 1))
    assert len(set(names)) == len(names)


@pytest.mark.parametrize("suffix", [".nc", ".zarr", ".npy"])
def test_a_lazy_variable_is_named_by_its_content(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    names = []
    for values in VALUES[:2] * 1.0:
        if suffix == ".nc":
            xr.DataArray(values, name="z").to_netcdf(path)
        elif suffix == ".npy":
            np.save(path, values)
        elif path.exists():
            zarr.open_array(path / "z", mode="r+")[:] = values
        else:
            xr.DataArray(values, name="z").to_zarr(path, consolidated=False)
        names += [lazy_name(path), lazy_name(path, nodata=3)]
        assert lazy_name(path) == names[-2]
    assert len(set(names)) == 4
    np.testing.assert_array_equal(read(path, chunks=40), VALUES[1])


def test_the_demo_is_north_up():
    da = demo_elevation()
    np.testing.assert_allclose(da.rio.bounds(), (-84.41375, 36.44625, -84.0779167, 36.7329167))
    assert da.y[0] > da.y[-1]


@pytest.mark.parametrize("chunks", [None, 16])
def test_a_rotated_raster_keeps_its_distances_when_sliced(tmp_path, chunks):
    transform = Affine(6, -8, 500_000, -8, -6, 5_000_000)
    size = {"height": 40, "width": 40, "count": 1, "dtype": "float64"}
    with rasterio.open(tmp_path / "a.tif", "w", crs="EPSG:32633", transform=transform, **size) as f:
        f.write(np.random.default_rng(0).normal(size=(1, 40, 40)))
    sliced = read(tmp_path / "a.tif", chunks=chunks)[::2, ::3]
    assert sliced.qvar.variation(dilations=1).lag.values.ravel() == pytest.approx([20, 30])
