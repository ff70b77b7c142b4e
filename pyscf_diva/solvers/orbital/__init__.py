"""Minimisation over orbitals and occupations: starts, one descent, and the search."""
