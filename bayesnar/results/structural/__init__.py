"""Effects, impulse responses and decompositions."""
