"""The call that fits a covariance model."""

from __future__ import annotations

from typing import TYPE_CHECKING

from xqvar.accessor.base import Calls

if TYPE_CHECKING:
    pass


class FitCalls(Calls):
    """Covariance models, from the variations."""
