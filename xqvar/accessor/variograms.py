"""The call that measures a variogram."""

from __future__ import annotations

from typing import TYPE_CHECKING

from xqvar.accessor.base import Calls

if TYPE_CHECKING:
    pass


class VariogramCalls(Calls):
    """The semivariance over all pairs."""
