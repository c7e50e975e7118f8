"""Slabs with one side, in closed form: they bend along state limits, and add up over arrivals."""
