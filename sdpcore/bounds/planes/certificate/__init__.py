"""What a table's proof rests on. It holds for any lattices: their choice only sets the gap."""
