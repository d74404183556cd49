"""Which interval to believe: coverage on simulated panels, and the split-half check."""
