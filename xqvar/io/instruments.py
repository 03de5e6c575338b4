"""The files of profilometers and microscopes, read by SurfaceTopography."""

import importlib.util
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xqvar.errors import ReadError
from xqvar.io import archives, text
from xqvar.io.names import find
from xqvar.io.request import Request

if TYPE_CHECKING:
    from SurfaceTopography.IO.Reader import ChannelInfo, ReaderBase

EXTRA = "the extra 'instruments' (pip install 'xqvar[instruments]')"
_SUFFIXES = re.compile(
    r"\.(al3d|apx|bcrf?|cur|datx|di|ezd|frt|gwy|ibw|jpk|lext|mdt|mi|mnt|nid|nms|p?oir|opdx?|os3d"
    r"|plux?|qep|sdf|spm|stp|sur|tmd|tom|top|vk\d|x3p|zmg|zon|00\d)"
)
# Formats that begin with text, so that they might be taken for a table under its preamble.
_TEXT_HEADS = (
    b"\\*File list",
    b"aISO-",
    b"aBCR-",
    b"fileformat = bcr",
    b"WSxM file",
    b"[DataSet]",
    b"fileType",
    b"[p3dlin]",
)
# A Park Systems scan is a TIFF whose picture is only a preview. This is the entry of its own tag.
_PARK_TAG = b"\x00\xc5\x04\x00\x01\x00\x00\x00\x01\x13\x03\x0e"
# Formats without a signature, whose readers take any file of a suitable size.
_NO_SIGNATURE = ("hgt", "nms")


class NoScanError(ReadError):
    """SurfaceTopography cannot read the file."""


def is_installed() -> bool:
    """Whether the extra is there."""
    return importlib.util.find_spec("SurfaceTopography") is not None


def is_instrument_file(path: Path, head: bytes) -> bool:
    """Whether the name or the first bytes show an instrument's own format."""
    if head.startswith(_TEXT_HEADS):
        return True
    if head.startswith(b"II*\x00") and len(head) >= 8:
        with path.open("rb") as file:
            file.seek(int.from_bytes(head[4:8], "little"))
            if _PARK_TAG in file.read(text.HEAD_BYTES):
                return True
    return bool(_SUFFIXES.fullmatch(path.suffix.lower())) and not text.is_text(head)


def read_instrument(request: Request) -> xr.DataArray:
    """One channel, as (y, x) or along x, with the file's sizes and units."""
    try:
        from SurfaceTopography import open_topography
    except ImportError as error:
        raise ReadError(f"reading an instrument's file needs {EXTRA}: {error}") from error

    archives.check_members(request.path, "export the scan as text")
    try:
        with open_topography(str(request.path)) as reader:
            kind = reader.format()
            if kind in _NO_SIGNATURE and request.path.suffix.lower() != f".{kind}":
                raise ValueError("its format is not known")
            da = _scan(_channel(reader, request))
    except (ReadError, MemoryError, Warning):
        raise
    except Exception as error:  # its many readers raise whatever their parsing runs into
        cause = "" if type(error).__name__ == "CannotDetectFileFormat" else f" ({error})"
        raise NoScanError(
            f"this is no instrument's file that SurfaceTopography reads, or it is cut off{cause}"
        ) from error
    return request.finished(da)


def _channel(reader: "ReaderBase", request: Request) -> "ChannelInfo":
    if request.channel is not None and request.variable is not None:
        raise ReadError("channel= and variable= both choose the channel; give one of them")
    wanted = request.variable if request.channel is None else request.channel
    if wanted is None:
        return reader.default_channel
    return reader.channels[find(wanted, [str(c.name) for c in reader.channels], "channel")]


def _scan(channel: "ChannelInfo") -> xr.DataArray:
    sized = channel.physical_sizes is not None or not channel.is_uniform
    if not sized:
        warnings.warn(
            "the file does not give the size of the scan, so distances are in samples; pass "
            "spacing= to the estimator",
            stacklevel=2,
        )
    scan = channel.topography(physical_sizes=None if sized else channel.nb_grid_pts)
    # SurfaceTopography puts x first.
    values: np.ndarray = np.ma.filled(np.ma.asarray(scan.heights(), float), np.nan).T
    dims = ("y", "x")[-values.ndim :]
    da = xr.DataArray(np.ascontiguousarray(values), dims=dims, name=str(channel.name))
    # A channel of volts or degrees has a pair of units in some formats.
    lateral, own = scan.unit if isinstance(scan.unit, tuple) else (scan.unit, channel.data_unit)
    if channel.is_height_channel and not isinstance(scan.unit, tuple):
        own = lateral
    da.attrs = {"long_name": da.name} | ({"units": own} if own else {})
    label = {"units": lateral} if lateral else {}
    if not scan.is_uniform:
        return da.assign_coords(x=("x", np.asarray(scan.positions(), float), label))
    if sized:
        for dim, step in zip("xy", scan.pixel_size, strict=False):
            da.coords[dim] = (dim, np.arange(da.sizes[dim]) * float(step), label)
    return da
