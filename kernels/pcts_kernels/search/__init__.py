"""A contingency's responses, its cuts, and the tree's bookkeeping."""
