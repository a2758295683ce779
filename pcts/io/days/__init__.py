"""The day-ahead formats of other tools, a module each."""
