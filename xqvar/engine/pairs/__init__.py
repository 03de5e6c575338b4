"""Sums over all pairs of values, by class of distance and direction."""
