"""What a call returns: its fields, and the Dataset that holds them."""

from xqvar.results.dataset import (
    DIRECTION,
    Field,
    blank,
    build_dataset,
    estimate_fields,
    kept_coords,
    labels,
    power,
    quality_fields,
    record_dtype,
    scale_units,
    squared,
)

__all__ = [
    "DIRECTION",
    "Field",
    "blank",
    "build_dataset",
    "estimate_fields",
    "kept_coords",
    "labels",
    "power",
    "quality_fields",
    "record_dtype",
    "scale_units",
    "squared",
]
