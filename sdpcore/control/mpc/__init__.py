"""A controller that needs no state grid: receding-horizon planning for the largest chance."""
