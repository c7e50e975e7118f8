"""Finding good affine laws. Nothing here is trusted: the certificate checks every result."""
