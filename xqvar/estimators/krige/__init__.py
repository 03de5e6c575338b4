"""Kriging: filling gaps and gridding points, with standard errors.

``call`` hands tiles (``tiles``) to ``window``, which predicts from neighbourhoods (``local``),
replaces those estimates by exact ones on an even grid (``lattice``), and checks the standard
errors (``calibration``).
"""

from xqvar.estimators.krige.call import krige

__all__ = ["krige"]
