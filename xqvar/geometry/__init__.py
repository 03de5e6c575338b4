"""From coordinates to steps and distances."""
