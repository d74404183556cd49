"""Long studies, each with a command of its own."""
