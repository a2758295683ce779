"""Kernels on single generating units."""
