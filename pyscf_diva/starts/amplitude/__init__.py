"""The searches of the cumulant functionals: one plan for molecules, and one for lattices."""
