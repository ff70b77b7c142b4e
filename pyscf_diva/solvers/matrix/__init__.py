"""Minimisation over Ω: DIVA, SOFT-DIVA, their trial matrices, and the gap.

From the outside in: `minima` and `nudge` look further. `soft`, `scaling` and `fixed_sites` drive
the cycle in `diva`, which takes `trials` from a `search` of the model, and their weights from
`interpolation`. `../pks` finds the potential of given site occupations.
"""
