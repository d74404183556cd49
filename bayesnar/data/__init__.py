"""Turn what users bring into one checked, aligned panel and network."""
