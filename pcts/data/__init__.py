"""Cases, studies, settings and results: frozen values and their checks. Nothing here solves anything."""
