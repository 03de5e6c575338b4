"""Roughness by direction at one physical lag, its ellipse, and a test of isotropy.

``fan`` chooses the directions, ``call`` has them summed, ``rose`` carries their variations to one
lag, and ``estimates`` fits the ellipse.
"""

from xqvar.estimators.anisotropy.call import Anisotropy, anisotropy

__all__ = ["Anisotropy", "anisotropy"]
