"""The proof for Gaussian terms. It imports no search code and no solver."""
