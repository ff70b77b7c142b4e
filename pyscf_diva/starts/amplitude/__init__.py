"""The searches of the cumulant functionals.

`molecule` and `lattice` are the two kinds of `plan`. They ask `perfect_pairing` for its minima,
`states` for other starts, and lead on by a schedule of `hops`. A lattice's plan sees a
`hamiltonian.standard_lattice`.
"""
