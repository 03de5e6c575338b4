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
        "The values look more like noise than a path. If they are a path's steps (returns, river "
        "levels), pass increments=True; if noise hides the signal, give hurst nugget='estimate'.",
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
        "One power law does not hold over all lags, so only the finest were fitted. Choose "
        "others with lags=, or find the regimes with multiscale.",
    ),
    Flag.MISFIT: (
        "model_rejected",
        "The test rejects the fitted model, so the estimate is an average over scales. Narrow "
        "the lags or the band, or check the H that was given.",
    ),
    Flag.UNINFORMATIVE: (
        "interval_uninformative",
        "The interval says nothing: there are too few samples for this kind. Use more data, or "
        "interval='gaussian'.",
    ),
    Flag.UNRESOLVED: (
        "parameter_unresolved",
        "The data does not pin a parameter down (a range beyond the extent, a nugget as large as "
        "the signal). Use a larger extent or a simpler model.",
    ),
    Flag.DROPPED: (
        "stencils_dropped",
        "Stencils over doubled nodes, folds or jumps were left out. Check their count, and split "
        "separate lines with groupby.",
    ),
    Flag.DISTORTED: (
        "geometry_distorted",
        "The geometry departs from what the stencils assume (a wiggly track, cells that change "
        "shape). Use a smaller region, coarser lags or a projected grid.",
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
