"""Families of topologies, bounded by the few voltage laws that matter."""
