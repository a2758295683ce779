"""Small LPs, and what rows imply."""
