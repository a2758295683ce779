"""The grid, its study and its topology. Nothing here solves anything."""
