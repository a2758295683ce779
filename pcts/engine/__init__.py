"""LP oracle, cut pool, tree search, clock and workers. Nothing here knows of grids."""
