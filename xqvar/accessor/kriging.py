"""The calls that put a covariance model to use."""

from __future__ import annotations

from typing import TYPE_CHECKING

from xqvar.accessor.base import Calls, DatasetCalls

if TYPE_CHECKING:
    pass


class KrigingCalls(Calls):
    """Prediction where nothing was measured."""


class ModelCalls(DatasetCalls):
    """What a result of ``fit`` can do."""
