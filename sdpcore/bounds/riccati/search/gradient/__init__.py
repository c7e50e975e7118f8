"""What the search minimises, with its gradient written by hand."""
