"""What any result can do."""

from typing import Any

from xqvar.accessor.base import DatasetCalls


class ResultCalls(DatasetCalls):
    """Showing a result."""

    def plot(self, ax: Any = None) -> Any:
        """Draw the picture that suits this result.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib Axes
            Or an array of them, for several maps.
        """
        from xqvar.plot import plot

        return plot(self._dataset, ax=ax)
