"""A case's topology, contingencies and factors."""
