"""The model as CSR blocks."""
