"""The weighted regression that a panel implies: its design, normal equations and sandwich."""
