"""The Kohn–Sham potential in space, from γ, λ and the 2-RDM. See docs/potentials.md.

E. Ospadov, I. G. Ryabinkin and V. N. Staroverov, J. Chem. Phys. 146, 084103 (2017). For each spin,

    v_xc = v_hole + (τ − ε̄) − (τ_s − ε̄_s)

where s marks the Kohn–Sham system, τ is the Pauli kinetic energy of one electron, and ε̄ the mean of
the levels, both at that point. The spins do not meet, and a closed shell has only one.
"""
