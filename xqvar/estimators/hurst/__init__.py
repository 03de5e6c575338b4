"""H and the scale from a ladder of variations.

In the order of reading: ``call`` finds the geometry, ``options`` chooses the terms, and
``estimator`` has them summed and hands the table to ``xqvar.inference``. The papers' own recipes
are in ``istas_lang`` and ``concentration``.
"""

from xqvar.estimators.hurst.call import hurst

__all__ = ["hurst"]
