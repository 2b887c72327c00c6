"""What knows nothing of coding: errors, limits, units, seeds and files."""
