"""All that the proof of half-spaces rests on. It imports no search code and no solver."""
