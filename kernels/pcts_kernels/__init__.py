"""numba kernels on plain arrays. Private to pcts: callers validate, and nothing here is a stable API."""
