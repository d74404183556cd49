"""The distribution of a panel's unknown cells, given the known ones."""
