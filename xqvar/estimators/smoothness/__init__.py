"""H wherever the samples lie: uneven transects, curves and deformed lattices.

``call`` runs the pass, and ``table`` turns its sums into the table that ``xqvar.inference`` reads.
``default`` chooses the stencils and lags; ``loh`` is the paper's own recipe.
"""

from xqvar.estimators.smoothness.call import smoothness

__all__ = ["smoothness"]
