"""Controllers for a real site. Each decision uses no reading later than its own interval."""
