"""What builds the manual beyond MkDocs itself: running its code, and typesetting its formulas."""
