"""What the claims about whole sets of starts rest on, for every kind of guarantee."""
