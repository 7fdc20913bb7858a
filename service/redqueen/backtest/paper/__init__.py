"""The RedQueen paper's experiments, run again."""
