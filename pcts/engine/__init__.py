"""LP oracle, cut pool and tree search. Nothing here knows of grids."""
