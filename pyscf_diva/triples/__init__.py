"""The triple excitations of the cumulant's amplitudes, in fourth order. See docs/estimate.md.

In spin orbitals, with the levels ε of ``frame``:

    W_ijkabc = P(i/jk) P(a/bc) [Σ_d t_jkad <di||bc> − Σ_l t_ilbc <la||jk>]
    E = Σ W² / (ε_i + ε_j + ε_k − ε_a − ε_b − ε_c)          for i > j > k and a > b > c

The sums over d and l are one matrix product, of a ``slab`` of i with a small matrix of j and k.
"""
