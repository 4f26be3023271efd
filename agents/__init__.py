"""Reference solvers and simple controllers."""
