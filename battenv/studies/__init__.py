"""Studies of a real site."""
