"""Set several results' intervals side by side, and explain how they differ."""
