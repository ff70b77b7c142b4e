"""Where the searches over orbitals begin: Lewis structures, high-spin states, and hops.

`plan` decides. `start` and `lewis` give first orbitals, `high_spin` and `valence` those with broken
bonds, and `hops` and `open_hops` lead on. A `System` is all that they see.
"""
