"""Noticing longitude and latitude that nothing declares."""

import warnings

from xqvar.inputs import rules
from xqvar.inputs.cf import Frame, Pair

_ARC_SECOND = 1 / 3600
_COARSEST = 0.5  # degrees; larger cells are more likely to be metres or pixels
_OFF_EQUATOR = 8.0  # degrees; from here on a degree east is 1% shorter than one north
_DECIMALS = 1e4  # a step in whole ten-thousandths is a round number
_PRINTED = 1e-3  # the relative error of a step that was printed


def warn_of_degrees(frame: Frame) -> None:
    """Warn if x and y, which have no CRS, look like longitude and latitude."""
    if frame.system.declared or not frame.pairs:
        return
    pair = frame.pairs[0]
    if frame.role(pair[0]) == "x" and _look_like_degrees(frame, pair):
        warnings.warn(
            f"{pair[0]!r} and {pair[1]!r} look like degrees, but there is no CRS, so they are "
            "taken as lengths. If they are longitude and latitude, call da.rio.write_crs(4326) "
            "or set their units attributes to 'degrees_east' and 'degrees_north'; if not, set "
            "their units or pass spacing=",
            stacklevel=2,
        )


def _look_like_degrees(frame: Frame, pair: Pair) -> bool:
    units = {frame.coordinates[name].units for name in pair}
    if units != {""}:
        return all(rules.angle(each)[0] == 1 for each in units)
    if any(name not in frame.sizes or frame.sizes[name] < 2 for name in pair):
        return False
    x, y = (frame.variables[name].values for name in pair)
    west, east = sorted((float(x[0]), float(x[-1])))
    south, north = sorted((float(y[0]), float(y[-1])))
    step = (east - west) / (x.size - 1)
    if not step or west < -180 - step or east > 360 + step or max(-south, north) > 90 + step:
        return False
    if south < 0 and abs(east - west + step - 360) < step / 2:
        return True  # once round the globe
    at_origin = abs(west) <= step and min(abs(south), abs(north)) <= step
    if at_origin or step > _COARSEST:
        return False
    if frame.transform is not None:
        return True  # a georeferenced file that has lost its CRS
    # In any other array, only whole arc seconds that make no round decimal are evidence.
    in_seconds = _is_whole(step / _ARC_SECOND) and not _is_whole(step * _DECIMALS)
    return in_seconds and min(abs(south), abs(north)) > _OFF_EQUATOR


def _is_whole(number: float) -> bool:
    return abs(number - round(number)) < _PRINTED * min(number, 1)
