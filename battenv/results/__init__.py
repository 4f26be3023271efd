"""Results: measuring them, storing them, and ranking them on leaderboards."""
