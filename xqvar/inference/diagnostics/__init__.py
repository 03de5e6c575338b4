"""The one place that says why a fitted power law is not to be trusted.

A check takes the ``Evidence`` and returns columns: ``flags``, and any values that its advice
needs. To add one, write it in a file of its own and list it in ``CHECKS``.
"""

from collections.abc import Callable

import numpy as np

from xqvar import flags
from xqvar.inference.diagnostics import failure, misfit, noise, rounding, steps
from xqvar.inference.diagnostics.evidence import Evidence
from xqvar.results import Columns

CHECKS: tuple[Callable[[Evidence], Columns], ...] = (
    failure.check,
    misfit.check,
    rounding.check,
    noise.check,
    steps.check,
)


def diagnose(evidence: Evidence) -> Columns:
    """What all the checks find, with their flags as one mask."""
    found: Columns = {}
    mask = np.zeros(len(evidence.hurst), flags.DTYPE)
    for check in CHECKS:
        found |= check(evidence)
        mask |= found["flags"]
    return found | {"flags": mask}
