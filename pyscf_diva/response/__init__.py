"""The linear response of a cumulant functional's minimum, on arrays. See docs/spectra.md.

The kets z = (κ, c) and the bras z̃ count as independent, so that all stays real. Kets turn by
exp K and bras by exp(−K), with K_ai = κ_ai and K_ia = −κ̃_ai. A state is a change δz = X, δz̃ = Y:

    δ(∂E/∂z̃) = ω S X        δ(∂E/∂z) = −ω S Y        X·SX − Y·SY = 1

S is n_i − n_a for κ_ai, and 1 for each amplitude with i > j and a > b.

All is in the natural spin orbitals of the minimum. The formulas are written once, in ``hessian``.
What tells singlets, triplets and flips apart is in ``spaces`` alone.
"""
