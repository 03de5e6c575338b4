"""Maps: any of the estimators in a moving window.

``geometry`` lays out the windows, ``call`` has them summed, and ``shortcut`` answers for those
whose power law needs no general fit.
"""

from xqvar.estimators.local.call import local
from xqvar.estimators.local.geometry import Layout

__all__ = ["Layout", "local"]
