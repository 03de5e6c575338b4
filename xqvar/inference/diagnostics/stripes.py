"""Stripes: an offset for each row, as a scanner's lines or a sensor's detectors leave.

Across the rows they are white noise, but of so few independent values that the ladder's bend may
not show it. The mean of all columns does: there the ground's own roughness has averaged away.
"""

import numpy as np

from xqvar.flags import Flag, when
from xqvar.inference.diagnostics.evidence import Evidence
from xqvar.results import Columns

_WORTH_A_LOOK = 0.5  # the score of noise; under a third of clean slices reach it
_MOST = 0.9  # of a variation, so that an overestimate leaves something to take the logarithm of


def check(evidence: Evidence, raised: np.ndarray) -> Columns:
    """NOISE, where taking the stripes' variance away would move H."""
    survey = evidence.survey
    if survey is None or survey.stretch is None or survey.score is None:
        return {"flags": np.zeros_like(raised)}
    slices = np.flatnonzero((survey.score.z > _WORTH_A_LOOK) & (raised & int(Flag.NOISE) == 0))
    if not (slices.size and survey.stretch.has_rows):
        return {"flags": np.zeros_like(raised)}
    variance = np.zeros(len(raised))
    variance[slices] = survey.stretch.take(slices).stripes()
    share = np.clip(variance[:, None] * evidence.table.gain / evidence.table.value, 0, _MOST)
    return {"flags": when(evidence.shift(np.log1p(-share)) > evidence.material(), Flag.NOISE)}
