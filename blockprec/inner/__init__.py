"""Inner solvers: each approximates the inverse of one positive definite block."""
