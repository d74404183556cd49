"""The network, read and checked."""
