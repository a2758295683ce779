"""Energy and reserve scheduling with preventive and corrective transmission switching."""
