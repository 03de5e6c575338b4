"""Hurst exponent and directional scale by quadratic variations."""

__version__ = "0.1.0"
