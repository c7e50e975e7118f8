"""The proof for tables rounded downwards. It imports no search code and no solver."""
