"""The proof for slabs. It imports no search code and no solver."""
