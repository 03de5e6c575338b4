"""The bits of a result's ``flags``. Their values are stored in files and never change."""

from enum import IntFlag
from typing import Any

import numpy as np

DTYPE = np.int32
ROUNDING_SHARE = 0.05
"""Rounding is flagged where it makes up more than this share of what is measured."""


class Flag(IntFlag):
    """Reasons to distrust an estimate, or why there is none."""

    TOO_FEW = 1
    CONSTANT = 2
    NOISE = 4
    ROUNDING = 8
    SATURATED = 16
    LAGS_CUT = 32
    MISFIT = 64
    UNINFORMATIVE = 128
    UNRESOLVED = 256
    DROPPED = 512
    DISTORTED = 1024
    SPIKES = 2048
    CYCLE = 4096
    SMOOTHED = 8192
    NOT_CONVERGED = 16384


# The word for CF's flag_meanings, and what to do about it.
_MEANINGS = {
    Flag.TOO_FEW: (
        "too_few_values",
        "Too few filter positions are free of missing values. Use a longer stretch, a larger "
        "window, or pool= several slices.",
    ),
    Flag.CONSTANT: (
        "constant_or_polynomial",
        "The values are constant or an exact plane, so there is no roughness to measure. Mask "
        "such areas.",
    ),
    Flag.NOISE: (
        "white_noise_try_increments_or_nugget",
        "Noise lowers the estimate, or the values are no path at all. If they are a path's steps "
        "(returns, river levels), pass increments=True; for noise in the values or in their "
        "positions, pass nugget='estimate'; take stripes out by subtracting each row's mean.",
    ),
    Flag.ROUNDING: (
        "rounding_try_nugget_rounding",
        "Rounding of the values is over 5% of the finest variation and makes them look rougher. "
        "Give hurst nugget='rounding', or use coarser lags.",
    ),
    Flag.SATURATED: (
        "saturated_raise_filter_order",
        "The data is about as smooth as the filter can see, so the estimate is a lower bound. "
        "Use a filter of higher order, or coarser lags.",
    ),
    Flag.LAGS_CUT: (
        "lags_cut_short_try_multiscale",
        "One power law does not hold over all lags, so only the finest were fitted. See H at "
        "every scale with roughness, and choose other lags with lags=.",
    ),
    Flag.MISFIT: (
        "model_rejected",
        "The test rejects the fitted model, so the estimate is an average over scales. Narrow "
        "the lags or the band, or check the H that was given. For separable, pass "
        "nugget='estimate' or another hurst=; for fit, try another model= or anisotropic=True.",
    ),
    Flag.UNINFORMATIVE: (
        "interval_uninformative",
        "The interval says nothing: there are too few samples for this kind. Use more data, or "
        "interval='gaussian'.",
    ),
    Flag.UNRESOLVED: (
        "parameter_unresolved",
        "The data does not pin a parameter down (a range beyond the extent, a nugget as large as "
        "the signal, the scale C near a whole H). Use more data or a simpler model (in fit, "
        "trend=0 if the mean is constant); in place of C, use the amplitude.",
    ),
    Flag.DROPPED: (
        "stencils_dropped",
        "Stencils over doubled nodes, folds or jumps were left out. Check their count, and split "
        "separate lines with groupby. Pass ordered=False for the loose points of a curve.",
    ),
    Flag.DISTORTED: (
        "geometry_distorted",
        "Distances are not those on the ground, or the geometry departs from what the stencils "
        "assume (a wiggly track, cells that change shape). If the attribute distortion is set, "
        "follow it; else use a smaller region or coarser lags.",
    ),
    Flag.SPIKES: (
        "spikes_try_resistant",
        "A few wild values (spikes, a cliff, stray markers) move the estimate. Pass "
        "resistant=True.",
    ),
    Flag.CYCLE: (
        "cycle_take_anomalies",
        "A cycle moves the estimate. Take anomalies of the steps, by their mean at each phase: "
        "for the seasons, steps = da.diff('time').groupby('time.month'), then measure "
        "steps - steps.mean() with increments=True.",
    ),
    Flag.SMOOTHED: (
        "smoothed_try_support_or_lags",
        "The finest lags are smoother than the power law beyond them. If the values are means "
        "over cells or periods, pass support='cell'; after resampling or a slow sensor, pass the "
        "clean lags as lags=. Uneven samples take neither, so thin them out until H stops falling. "
        "In multiscale, end band= at frequency_max, as the default does.",
    ),
    Flag.NOT_CONVERGED: (
        "solve_not_converged",
        "The solve over the whole grid did not converge, so the estimate is a neighbourhood's, "
        "with its own error. Fit a model with a nugget.",
    ),
}


def describe(mask: int) -> list[tuple[str, str]]:
    """The meaning of each bit set in ``mask``, and what to do about it."""
    return [text for flag, text in _MEANINGS.items() if int(mask) & flag]


def names(mask: int) -> str:
    """The bits set in ``mask``, in words; empty if there are none."""
    return ", ".join(str(flag.name).lower().replace("_", " ") for flag in Flag if int(mask) & flag)


def when(condition: Any, flag: Flag) -> np.ndarray:
    """The flag where the condition holds and 0 elsewhere, ready for ``|``."""
    return np.asarray(condition).astype(DTYPE) * DTYPE(flag)


def attributes() -> dict[str, Any]:
    """The CF attributes of a ``flags`` variable."""
    return {
        "flag_masks": np.array(list(_MEANINGS), dtype=DTYPE),
        "flag_meanings": " ".join(word for word, _ in _MEANINGS.values()),
        "comment": " ".join(f"{int(flag)}: {text[1]}" for flag, text in _MEANINGS.items()),
    }
