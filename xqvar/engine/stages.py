"""Spare stencils, which are summed only once an estimator misses them."""

from collections.abc import Callable

import numpy as np

from xqvar.engine.plan import Incomplete, Plan


class Stages:
    """The state of a table, at first without the plan's spare stencils.

    ``sums`` gives the state of one stage of the plan, or of all of it if that is at hand anyway.
    """

    def __init__(self, plan: Plan, sums: Callable[[Plan], np.ndarray]) -> None:
        needed, self._spare = plan.stages
        self._sums = sums
        self.state = sums(needed)

    def finish(self, records: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """``records`` of the state, tried again with the spare stencils if it asks for them."""
        try:
            return records(self.state)
        except Incomplete:
            spare = self._sums(self._spare)
        # Only a stage with moments has a slot for the mean.
        slots = max(len(self.state), len(spare))
        stages = (self.state, spare)
        padding = [(0, 0)] * (spare.ndim - 1)
        self.state = np.hstack([np.pad(s, [(0, slots - len(s)), *padding]) for s in stages])
        return records(self.state)
