"""Controllers and solvers for the battery exchange station."""
