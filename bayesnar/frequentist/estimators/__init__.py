"""From a design to point estimates."""
