"""The default method: one small master problem, and a search over topologies per contingency."""
