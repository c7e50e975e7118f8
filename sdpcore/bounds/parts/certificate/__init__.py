"""The proof for a product of independent parts. It imports no search code and no solver."""
