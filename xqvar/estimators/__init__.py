"""From tables of sums to estimates, one module per question."""
