"""From a table of variations and a model to estimates, intervals and diagnoses."""
