"""Where the spectrum stops being the signal's: at its rounding, a low-pass filter, or a line.

All frequencies here are logarithms, and infinite where there is no such end.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xqvar.estimators.multiscale.search import Search
from xqvar.estimators.multiscale.spectrum import HALF_OCTAVE, Spectrum
from xqvar.inference.diagnostics.rounding import is_coarse

_OCTAVE = np.log(2)
_GROUP = _OCTAVE / 3  # narrow enough to see a filter's flank, wide enough for a median
_GROUP_COUNT = 8  # the median of fewer ordinates is too uncertain
_MEDIAN_VARIANCE = np.pi / 2  # over that of a mean
_FLANK = 7.0  # the slope of H = 3. No natural signal has three derivatives over a band; filters do
_SHOULDER = 5.0  # H = 2: a segment so steep that leads into a flank is part of it
_NARROW = 1.5 * _OCTAVE  # and so is one this short,
_BEND = 1.5  # if either is steeper than the last by this much
_PILOT_CHANGES = 5  # two for the signal, and a shoulder, a flank and a floor
_ATTENUATION = 0.01  # of the power, which a filter may take at the end of the band
_MARGINS = (0.4 * _OCTAVE, 1.5 * _OCTAVE)  # a corner's own error, and what a second order needs
_PEAK = 100  # times the power in the octave below: chance gives a bin no more than 20
_NEIGHBOURS = 12  # bins on each side of a line, half an octave or more
_SKIRT = 2.5 * _OCTAVE  # how far above a strong line its leakage falls steeply
_WALL = np.log(1e4)  # a fall by this within a step is no jump between two regimes


@dataclass(frozen=True)
class RollOff:
    """A filter's ``corner``, and the frequency up to which the spectrum is ``clean`` of it."""

    corner: float = np.inf
    clean: float = np.inf


@dataclass(frozen=True)
class _Fall:
    """A steep step of the spectrum."""

    middle: float
    abrupt: bool  # too deep, or too near Nyquist's frequency, for a segment to follow it


def clear_of_rounding(spectrum: Spectrum, noise: float) -> float:
    """The frequency from which rounding, of density ``noise``, is a material share."""
    share = np.cumsum(np.r_[0, spectrum.count * noise / spectrum.power])
    count = np.cumsum(np.r_[0, spectrum.count])
    # Means over the half octave from each bin up, so that one low ordinate decides nothing.
    stop = np.searchsorted(spectrum.x, spectrum.x + HALF_OCTAVE)
    coarse = is_coarse((share[stop] - share[:-1]) / (count[stop] - count[:-1]))
    if not coarse[-1]:
        return np.inf
    return float(spectrum.x[np.flatnonzero(~coarse).max(initial=0)])


def roll_off(spectrum: Spectrum) -> RollOff:
    """Where a low-pass filter sets in, if the spectrum falls as only a filter makes it.

    A broken line through the spectrum gives the corner, and an octave above it the slope k that the
    filter adds. The gain 1 / (1 + (f / corner)^k) then says how far down its effect reaches.
    """
    falls = _falls(spectrum)
    if not falls:
        return RollOff()
    fit, _ = Search(spectrum, (-np.inf, np.inf), False).choose(None, _PILOT_CHANGES)
    assert fit is not None
    starts = spectrum.x[np.r_[0, fit.cuts]]
    slopes = fit.laws[:, 1]
    if slopes[0] > _FLANK:  # steep from the start: there is no signal to tell a filter from
        return RollOff()
    for fall in falls:
        flank = first = int(np.searchsorted(starts, fall.middle)) - 1
        if slopes[flank] > _FLANK:
            while first > 1 and _is_shoulder(slopes, starts, first - 1):
                first -= 1
            above = np.searchsorted(starts, starts[first] + _OCTAVE) - 1
            added = max(slopes[[above, flank]].max() - slopes[first - 1], _BEND)
            margin = np.clip(-np.log(_ATTENUATION) / added, *_MARGINS)
            return RollOff(starts[first], starts[first] - margin)
        if fall.abrupt:
            return RollOff(fall.middle, fall.middle - _MARGINS[0])
    return RollOff()


def has_line(spectrum: Spectrum) -> bool:
    """Whether a bin towers over the medians of its neighbours on both sides."""
    if spectrum.x.size <= 2 * _NEIGHBOURS:
        return False
    medians = np.sort(sliding_window_view(spectrum.power, _NEIGHBOURS))[:, _NEIGHBOURS // 2]
    around = np.maximum(medians[: -_NEIGHBOURS - 1], medians[_NEIGHBOURS + 1 :])
    return bool((spectrum.power[_NEIGHBOURS:-_NEIGHBOURS] > _PEAK * around).any())


def _is_shoulder(slopes: np.ndarray, starts: np.ndarray, segment: int) -> bool:
    """Whether a segment belongs to the flank above it."""
    narrow = starts[segment + 1] - starts[segment] < _NARROW
    bends = slopes[segment] > slopes[segment - 1] + _BEND
    return bool(bends and (narrow or slopes[segment] > _SHOULDER))


def _falls(spectrum: Spectrum) -> list[_Fall]:
    """The steps between groups of bins that are clearly steeper than ``_FLANK``, from below.

    The groups' medians are blind to lines.
    """
    group = ((spectrum.x[-1] - spectrum.x) // _GROUP).astype(int)
    count = np.bincount(group, spectrum.count)
    full = np.flatnonzero(count >= _GROUP_COUNT)[::-1]
    x = np.array([_middle(spectrum.x[group == each]) for each in full])
    level = np.log([_middle(spectrum.power[group == each]) for each in full])
    variance = _MEDIAN_VARIANCE / count[full]
    drop = -np.diff(level) - 2 * np.sqrt(variance[1:] + variance[:-1])
    return [
        _Fall((x[step] + x[step + 1]) / 2, drop[step] > _WALL or step == drop.size - 1)
        for step in np.flatnonzero(drop > _FLANK * np.diff(x))
        if not _follows_a_peak(spectrum, x[step + 1])
    ]


def _follows_a_peak(spectrum: Spectrum, x: float) -> bool:
    """Whether the spectrum falls at ``x`` because it has just risen, as round a cycle's line."""
    before = spectrum[(spectrum.x > x - _SKIRT) & (spectrum.x <= x)]
    peak = before.x[before.power.argmax()]
    foot = spectrum.power[(spectrum.x > peak - _OCTAVE) & (spectrum.x <= peak)]
    return bool(before.power.max() > _PEAK * _middle(foot))


def _middle(values: np.ndarray) -> float:
    """The median, at a tenth of numpy's cost for so few."""
    return float(np.sort(values)[values.size // 2])
