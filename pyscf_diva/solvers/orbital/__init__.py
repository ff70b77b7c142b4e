"""Minimisation over orbitals and occupations.

From the outside in: `search` makes rough minimisations, and `finish` converges the winner. One is
a `descent` on the `energy`. `sigma_pi` keeps AC0's conjugated bonds straight.
"""
