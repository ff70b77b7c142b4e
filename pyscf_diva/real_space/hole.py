"""What the correlated state gives at each point, above all the potential of its hole.

With V_rs(r) = ∫ φ_r φ_s / |r − r'| dr', and the cumulant Δ of this spin with both,

    ρ v_hole = Σ (Δ_pqrs − γ_ps γ_rq) φ_p φ_q V_rs

The exchange of γ is exact. In the cumulant's part V is fitted, so that only Σ Δ_pqrs L_rsP is held.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from pyscf import dft, gto

from pyscf_diva.density import Array
from pyscf_diva.packing import triangle
from pyscf_diva.parallel import product
from pyscf_diva.real_space.local import Local, NaturalOrbitals


@dataclass(frozen=True)
class Points:
    """Some points, with the AOs and their gradients (4, points, nao), and the potentials there.

    Attributes:
        of_pairs: V_μν, with the axes [μ, ν, point].
        of_vectors: That of each vector of the fit, (points, P).
    """

    functions: Array
    of_pairs: Array
    of_vectors: Array

    @classmethod
    def of(cls, mol: gto.Mole, auxmol: gto.Mole, whitening: Array, coords: Array) -> Points:
        charges = gto.fakemol_for_charges(coords).set(cart=mol.cart)
        of_functions = gto.intor_cross(mol._add_suffix("int2c2e"), charges, auxmol)
        return cls(
            functions=dft.numint.eval_ao(mol, coords, deriv=1),
            of_pairs=mol.intor("int1e_grids", grids=coords, hermi=1).T,
            of_vectors=product(of_functions, whitening.T),
        )

    def hartree(self, dm: Array) -> Array:
        return np.tensordot(dm, self.of_pairs)


@dataclass(frozen=True)
class Correlated:
    """One spin of the state.

    Attributes:
        cumulant: Σ Δ_pqrs L_rsP, with the rows p ≥ q, which count for both orders.
        unpaired: Half of the difference between the spins' occupations, if they are averaged. The
            exchange of that is exact too, and not in the ``cumulant``.
        counts: Its electrons. A multiplet that averages the spins has those of both.
        ionisation: Its first ionisation energy.
    """

    orbitals: NaturalOrbitals
    cumulant: Array
    unpaired: Array
    counts: tuple[int, ...]
    ionisation: float

    def at(self, points: Points) -> tuple[Local, Array]:
        """With v_hole."""
        local = self.orbitals.at(points.functions)
        coefficients = self.orbitals.coefficients
        orbitals = coefficients.T @ points.functions[0].T / np.sqrt(local.density)
        exchange = np.zeros(len(local.density))
        for n in filter(np.any, (self.orbitals.occupations, self.unpaired)):
            rows = coefficients * n @ orbitals
            exchange += np.einsum("mr,mr->r", np.einsum("mnr,nr->mr", points.of_pairs, rows), rows)
        orbitals = orbitals.astype(self.cumulant.dtype)
        p, q = triangle(len(orbitals))
        charges = product((orbitals[p] * orbitals[q]).T, self.cumulant)
        return local, np.einsum("rk,rk->r", charges, points.of_vectors) - exchange
