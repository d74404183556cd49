"""What both samplers use on large networks: sums over linked nodes, and common factors."""
