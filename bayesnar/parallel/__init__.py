"""Run seeded tasks on several cores."""
