"""Finding good slabs. An error here can only cost tightness."""
