"""Graphs, factors and flows."""
