"""Controllers and solvers for the battery under a demand charge."""
