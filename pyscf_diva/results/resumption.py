"""From orbitals as users see them back to the state that the orbital solver starts from."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg

from pyscf_diva.density import Array, Indices
from pyscf_diva.hamiltonian.basis import Basis
from pyscf_diva.hamiltonian.holes import StandardForm
from pyscf_diva.orbital_objective import Pairing
from pyscf_diva.results.results import FrozenOrbitals, GivenOrbitals, shifted
from pyscf_diva.solvers.orbital.constraints import FixedSum, PairSums


class StartMisfit(ValueError):
    """A start that cannot serve this system or this functional."""

    def __str__(self) -> str:
        return f"The start does not fit: {self.args[0]}"


def active_part(given: GivenOrbitals, frozen: FrozenOrbitals) -> GivenOrbitals:
    """Without the first and the last orbitals, which the run freezes."""
    own = given.frozen or frozen
    if (own.full, own.empty) != (frozen.full, frozen.empty):
        raise StartMisfit(
            f"it has frozen = {own.option}, and this run has {frozen.option}. Set both alike, "
            "or pass its make_rdm1() as dm0."
        )
    kept = frozen.active(given.mo_coeff.shape[-1])
    if not all(kept.start <= column < kept.stop for pair in given.pairs or [] for column in pair):
        raise StartMisfit("its pairs hold a frozen orbital. Those are the first and the last.")
    return replace(
        given,
        mo_coeff=given.mo_coeff[..., kept],
        pairs=shifted(given.pairs, -frozen.full),
        mo_occ=None if given.mo_occ is None else given.mo_occ[..., kept],
    )


def _solvers_order(pairs: list[list[int]], pairing: Pairing, of_holes: bool) -> Indices:
    """The column that takes each place of ``pairing``."""
    sizes = [len(pair) for pair in pairs]
    if sizes != [pairing.weak + 1] * pairing.pairs:
        raise StartMisfit(
            f"its pairs have {sizes} orbitals, but this functional has {pairing.pairs} pairs of "
            f"{pairing.weak + 1}. Set pairs and weak_per_pair of diva.PairFunctional to match, or "
            "pass a density matrix as dm0."
        )
    members = np.array(pairs, dtype=int).reshape(pairing.members.shape).T
    others = np.setdiff1d(np.arange(pairing.size), members)
    if of_holes:  # the least occupied orbital holds the most holes
        members = members[::-1]
        others = others[::-1]
    full, singles, empty = np.split(others, [pairing.full, pairing.full + pairing.singles])
    return np.concatenate([members[0], singles, full, members[1:].ravel(), empty])


def in_basis(mo_coeff: Array, basis: Basis) -> Array:
    """The nearest orthonormal orbitals in this basis, for one set or for one of each spin."""
    orbitals = basis.dual.T @ mo_coeff
    size, count = orbitals.shape[-2:]
    if size != count:
        raise StartMisfit(
            f"the basis is linearly dependent, and spans {count} orbitals there but {size} here. "
            "Pass its make_rdm1() as dm0."
        )
    nearest = [scipy.linalg.polar(each)[0] for each in orbitals.reshape(-1, size, size)]
    return np.reshape(nearest, orbitals.shape)


def resumed(
    given: GivenOrbitals, form: StandardForm, pairing: Pairing | None
) -> tuple[Array, Array | None]:
    """The nearest orthonormal orbitals in the solver's basis and order, and the angles of the
    occupations if those are known. ``given`` holds the active orbitals.
    """
    orbitals = form.signs * in_basis(given.mo_coeff, form.hamiltonian.basis)
    n = None
    if given.mo_occ is not None:
        n = 1 - given.mo_occ / 2 if form.of_holes else given.mo_occ / 2
    if pairing is None:
        if n is None:
            raise StartMisfit("this functional has no pairs. Pass a finished calculation.")
        return orbitals, FixedSum.angles(n) if given.pairs is None else FixedSum.angles_inside(n)
    assert given.pairs is not None
    order = _solvers_order(given.pairs, pairing, form.of_holes)
    if n is None:
        return orbitals[:, order], None
    by_pair = n[order][pairing.members.T]
    return orbitals[:, order], PairSums(pairing).angles(np.sqrt(by_pair[1:] / by_pair[0]))
