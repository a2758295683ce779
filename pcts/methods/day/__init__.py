"""A day under one tree: its units tie the periods together, and each period is secured by itself."""
