"""From a DataArray to a checked sample: what is missing, how values decode, where each lies."""
