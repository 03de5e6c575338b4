"""A cycle, such as the seasons or a plough's furrows, that adds a bump to the ladder.

It shows as a line in the periodogram of the steps. Over a smooth background the ordinates are
exponential variables, so a line is judged by an F test against its neighbours (Fisher 1929). What
it does to H follows from the variations that the periodogram gives with it and without.
"""

import numpy as np
from scipy import special

from xqvar.flags import Flag, when
from xqvar.inference.diagnostics.evidence import Evidence
from xqvar.inference.survey import Stretch
from xqvar.results import Columns
from xqvar.theory.covariance import Terms, gain

_FALSE_ALARM = 0.003  # for the search over all frequencies, and again for the calendar's own
_LEAST_CYCLES = 3  # within the stretch; a slower wave cannot be told from a trend
_LEAST_STEPS = 16
_SHORT = 256  # steps: below, the ladder is too short to show even a strong cycle
_HARMONICS = 4  # are taken out with a line, and so is all within
_WIDTH = 1.5  # this many Fourier frequencies of one
_NEIGHBOURS = 32  # Fourier frequencies on each side that give a line's background
# Times the background: no fainter line passes the test after a search, or at a known period.
_FAINTEST = 9.0
_FAINTEST_KNOWN = 4.0
_AT_A_TIME = 2**18  # ordinates


def check(evidence: Evidence, raised: np.ndarray) -> Columns:
    """CYCLE, with its period."""
    period = np.full(len(raised), np.nan)
    stretch = None if evidence.survey is None else evidence.survey.stretch
    if stretch is not None and stretch.length >= _LEAST_STEPS:
        likely = stretch.length < _SHORT and bool(_calendar(stretch))
        slices = np.flatnonzero(np.isfinite(evidence.hurst) if likely else evidence.suspect)
        if not slices.size:
            return {"flags": np.zeros_like(raised), "cycle_period": period}
        change = np.zeros(evidence.table.value.shape)
        batch = max(_AT_A_TIME // stretch.length, 1)
        for start in range(0, slices.size, batch):
            some = slices[start : start + batch]
            period[some], change[some] = _line(stretch.take(some), evidence.table.terms)
        # The line is evidence in itself, so a shift of one standard error is enough.
        period[~(np.abs(evidence.shift(change)) > evidence.material(errors=1))] = np.nan
        period *= evidence.table.lag[:, 0] / evidence.table.dilations[0]
    return {"flags": when(np.isfinite(period), Flag.CYCLE), "cycle_period": period}


def _calendar(stretch: Stretch) -> list[float]:
    return [period for period in stretch.calendar if 2 < period <= stretch.length / _LEAST_CYCLES]


def _line(stretch: Stretch, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
    """The period [slice] in samples, or NaN; and the line's part of the logs [slice, term]."""
    length = stretch.length
    power = stretch.periodogram()[:, 1:]
    cycles = np.arange(1, length + 1) / 2  # within the stretch
    rough = _background(power, cycles / length)
    excess = np.where(cycles >= _LEAST_CYCLES, power / rough, 0)
    period = np.full(len(power), np.nan)
    change = np.zeros((len(power), len(terms)))
    calendar = _calendar(stretch)
    peaked = np.fmax.reduce(excess, axis=1) > (_FAINTEST_KNOWN if calendar else _FAINTEST)
    if peaked.any():
        lines = _tested(power[peaked], rough[peaked], _peak(excess[peaked]), calendar)
        period[peaked], cleaned = lines
        angular = 2 * np.pi * cycles / length
        on_steps = np.array([gain(f, angular * m) for f, m in terms]) / np.sin(angular / 2) ** 2
        change[peaked] = np.log((power[peaked] @ on_steps.T) / (cleaned @ on_steps.T))
    return period, change


def _tested(
    power: np.ndarray, rough: np.ndarray, strongest: np.ndarray, periods: list[float]
) -> tuple[np.ndarray, np.ndarray]:
    """The period [slice] of a line that passes the test, and the ``power`` [slice, j] without it.

    The candidates are the ``strongest`` peak over the ``rough`` background, and known ``periods``.
    """
    length = power.shape[1]
    cycles = np.arange(1, length + 1) / 2
    period = np.full(len(power), np.nan)
    cleaned = power
    # The calendar's periods come last, so that they name a line that the search has found too.
    for calendar in (None, *periods):
        line = strongest if calendar is None else np.full(len(power), length / calendar)
        multiple = np.clip(np.round(cycles / line[:, None]), 1, _HARMONICS)
        near = np.abs(cycles - multiple * line[:, None]) <= _WIDTH
        background = _background(np.where(near, rough, power), cycles / length)
        around = ~near & (np.abs(cycles - line[:, None]) <= _NEIGHBOURS)
        background *= _mean(power / background, around)[:, None]

        # A season has a strong second harmonic, and a known period needs no search.
        tested = np.array([1, 2] if calendar and calendar > 4 else [1])
        at = np.round(2 * line[:, None] * tested).astype(int).clip(1, length) - 1
        ratio = np.take_along_axis(power / background, at, axis=1).mean(axis=1)
        pvalue = special.fdtrc(2 * tested.size, around.sum(axis=1), ratio)
        found = pvalue * (1 if calendar else length) < _FALSE_ALARM
        period = np.where(found, length / line, period)
        cleaned = np.where(found[:, None] & near, np.minimum(cleaned, background), cleaned)
    return period, cleaned


def _background(power: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """[slice, j]: a power law fitted to the logarithms, up to a factor."""
    design = np.column_stack([np.ones_like(frequency), np.log(np.sin(np.pi * frequency))])
    logs = np.log(np.maximum(power, 1e-12 * power.mean(axis=1, keepdims=True)))
    return np.exp(logs @ design @ np.linalg.solve(design.T @ design, design.T) + np.euler_gamma)


def _peak(ratio: np.ndarray) -> np.ndarray:
    """[slice]: the cycles within the stretch at the top of a parabola through the highest ratio."""
    top = np.nan_to_num(ratio).argmax(axis=1)
    beside = np.clip(top[:, None] + [-1, 0, 1], 0, ratio.shape[1] - 1)
    before, here, after = np.sqrt(np.take_along_axis(ratio, beside, axis=1)).T
    offset = np.nan_to_num((before - after) / (2 * (before - 2 * here + after)))
    return np.minimum(top + 1 + offset, ratio.shape[1]) / 2


def _mean(values: np.ndarray, where: np.ndarray) -> np.ndarray:
    return (values * where).sum(axis=1) / where.sum(axis=1)
