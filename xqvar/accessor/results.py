"""What any result can do."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

from xqvar.accessor.base import DatasetCalls

if TYPE_CHECKING:
    from xqvar.plot.style import Panels
    from xqvar.results.document import Summary


class ResultCalls(DatasetCalls):
    """Showing a result."""

    def summary(self) -> Summary:
        """The estimates with their intervals, the lags used, and what to do about each flag.

        Up to five slices are shown in full. Of more, it gives the median and the 5th to 95th
        percentile, which show the spread between slices and are no confidence interval. A lazy
        result is computed for it, so call ``compute()`` first if you go on to use the result.

        Returns
        -------
        str
            Text, which a notebook shows as HTML.

        Examples
        --------
        >>> squares = xr.DataArray([0, 1, 4, 9, 16], dims="x", name="z")
        >>> "variation" in squares.qvar.variation(dilations=(1, 2)).qvar.summary()
        True
        """
        from xqvar.results.summary import summary

        return summary(self._dataset)

    def plot(self, ax: Panels | None = None, *, variable: Hashable | None = None) -> Panels:
        """Draw the picture that suits this result, or one of its variables.

        Flags are named in the legend. Flagged points are crossed, and flagged cells hatched.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default in a new figure.
        variable : name, optional
            Draw this variable along its dimensions: as points with intervals, profiles or maps.

        Returns
        -------
        matplotlib Axes
            Or an array of them, for several maps.
        """
        from xqvar.plot import plot

        return plot(self._dataset, ax=ax, variable=variable)
