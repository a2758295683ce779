"""MATLAB's source and binary files, evaluated and never executed."""
