"""Preventive switching: sets of opens, bounded by multipliers that hold in every topology."""
