"""What a call returns: its fields, and the Dataset that holds them."""

from xqvar.results.dataset import (
    DIRECTION,
    Columns,
    Field,
    as_records,
    blank,
    build_dataset,
    by_direction,
    estimate_fields,
    kept_coords,
    labels,
    power,
    quality_fields,
    record_dtype,
    scale_units,
    spread,
    squared,
)

__all__ = [
    "DIRECTION",
    "Columns",
    "Field",
    "as_records",
    "blank",
    "build_dataset",
    "by_direction",
    "estimate_fields",
    "kept_coords",
    "labels",
    "power",
    "quality_fields",
    "record_dtype",
    "scale_units",
    "spread",
    "squared",
]
