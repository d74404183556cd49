"""How the response follows from the terms: normal, counts, or a family of a user's own."""
