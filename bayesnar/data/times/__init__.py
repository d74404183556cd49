"""The one reader of time, for memory and for files, and the calendars that it finds."""
