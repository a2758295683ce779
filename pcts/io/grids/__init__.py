"""One module per grid format. Each gives a `Draft`."""
