"""The ways to solve a case."""
