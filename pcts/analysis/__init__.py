"""Questions about a grid or a schedule: prices, screening, ranking and sensitivities."""
