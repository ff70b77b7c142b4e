"""Minimises over amplitudes and the rotations between strong and weak orbitals.

From the outside in: `search` makes rounds of minimisations. A `minimum` avoids the `false_minima`,
and takes the steps of a `descent`, each along a `path`. `stationary` holds a chosen state, and
`curvature` tells a saddle point. `fixed_sites` gives E[n].
"""
