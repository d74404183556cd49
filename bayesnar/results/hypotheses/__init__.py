"""Joint tests of linear restrictions."""
