"""Finding good half-spaces. A poor one costs tightness, never soundness."""
