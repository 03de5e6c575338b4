"""The one place that says why a fitted power law is not to be trusted.

A check takes the ``Evidence`` and the flags raised so far. It returns columns: ``flags``, and any
values that its advice needs. To add one, write it in a file of its own and list it in ``CHECKS``.
"""

from collections.abc import Callable

import numpy as np

from xqvar import flags
from xqvar.flags import Flag
from xqvar.inference.diagnostics import (
    bend,
    cycle,
    failure,
    misfit,
    noise,
    rounding,
    spikes,
    steps,
    stripes,
)
from xqvar.inference.diagnostics.evidence import Evidence
from xqvar.results import Columns

CHECKS: tuple[Callable[[Evidence, np.ndarray], Columns], ...] = (
    failure.check,
    misfit.check,
    rounding.check,
    noise.check,
    bend.check,
    spikes.check,
    steps.check,
    stripes.check,
    cycle.check,
)

DEPARTURES = Flag.NOISE | Flag.SPIKES | Flag.CYCLE | Flag.SMOOTHED
"""The flags that describe the data, whichever filter has measured it."""
# Spikes and cycles bend a ladder just as noise and smoothing do, but need other cures.
_CAUSES = int(Flag.SPIKES | Flag.CYCLE)
_SYMPTOMS = int(Flag.NOISE | Flag.SMOOTHED)


def diagnose(evidence: Evidence) -> Columns:
    """What all the checks find, with their flags as one mask."""
    found: Columns = {}
    raised = np.zeros(len(evidence.hurst), flags.DTYPE)
    for check in CHECKS:
        found |= check(evidence, raised)
        raised |= found["flags"]
    return _settled(found | {"flags": raised})


def carry_over(old: Columns, new: Columns) -> Columns:
    """The columns of a higher order of filter, with the departures that the lower one showed."""
    details = {name: np.where(np.isnan(old[name]), new[name], old[name]) for name in DETAILS}
    # What bent stencils let in looks like noise, and is gone with them.
    departures = np.where(old["flags"] & int(Flag.DISTORTED), 0, old["flags"] & int(DEPARTURES))
    return _settled(new | details | {"flags": new["flags"] | departures})


def _settled(found: Columns) -> Columns:
    raised = found["flags"]
    raised = np.where(raised & _CAUSES, raised & ~_SYMPTOMS, raised)
    details = {name: np.where(raised & int(f), found[name], np.nan) for name, f in DETAILS.items()}
    return found | details | {"flags": raised}


DETAILS = {
    "cycle_period": Flag.CYCLE,
    "clean_lag_min": Flag.SMOOTHED,
    "clean_lag_max": Flag.SMOOTHED,
}
"""The distances that go with a flag's advice. Each is NaN where its flag is not raised."""
