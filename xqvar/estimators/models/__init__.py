"""A fitted model as a Dataset, and what it can do."""

from xqvar.estimators.models.dataset import (
    STRUCTURE,
    StoredModels,
    from_dataset,
    model_attrs,
    model_fields,
    to_dataset,
    write_model,
)

__all__ = [
    "STRUCTURE",
    "StoredModels",
    "from_dataset",
    "model_attrs",
    "model_fields",
    "to_dataset",
    "write_model",
]
