"""Expected values, covariances and bounds under the model. Sees no data."""
