"""From the outcome of a search over orbitals to what a user reads."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyscf_diva.density import Array, Indices, compose, pair_sum
from pyscf_diva.functionals import FunctionalOfOrbitals
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.hamiltonian.holes import StandardForm
from pyscf_diva.orbital_objective import Pairing
from pyscf_diva.results.ionisation import ionisation_lines
from pyscf_diva.results.orbital_terms import OrbitalTerms
from pyscf_diva.results.results import OrbitalResults, fields_of_run, with_sites
from pyscf_diva.solvers.orbital.descent import gap
from pyscf_diva.solvers.orbital.energy import EnergyFunction, Point
from pyscf_diva.solvers.orbital.search import OrbitalOutcome

# Below this Σ n(1 − n), no orbital is fractional enough to define μ.
_FRACTIONAL = 1e-6


@dataclass(frozen=True, kw_only=True)
class BoundFunctional:
    """A functional bound to a Hamiltonian. The ``energy`` is that of its standard ``form``."""

    hamiltonian: Hamiltonian
    functional: FunctionalOfOrbitals
    form: StandardForm
    pairing: Pairing | None
    energy: EnergyFunction


@dataclass(frozen=True, kw_only=True)
class _Electrons:
    """A point for all orbitals, in the user's Hamiltonian."""

    orbitals: Array
    occupations: Array
    coulomb_weights: Array
    exchange_weights: Array
    lagrangian: Array
    repulsion: float


def _electrons(bound: BoundFunctional, point: Point) -> _Electrons:
    orbitals = bound.form.signs * point.orbitals
    padding = (0, len(orbitals) - len(point.hcore))
    n = np.pad(point.filling.occupations, padding)
    coulomb_weights = np.pad(point.coulomb_weights, padding)
    exchange_weights = np.pad(point.exchange_weights, padding)
    if bound.form.of_holes:  # what A and B have beyond Hartree–Fock stays the same
        coulomb_weights = coulomb_weights + 2 * (1 - pair_sum(n))
        exchange_weights = exchange_weights + 1 - pair_sum(n)
        n = np.pad(point.filling.holes, padding, constant_values=1)
    fields = point.fields
    lagrangian = point.lagrangian
    if bound.form.hamiltonian is not bound.hamiltonian:
        fields = bound.energy.integrals.exact.fields(orbitals, coulomb_weights, exchange_weights)
        one_body = bound.hamiltonian.hcore[0] @ orbitals * n
        lagrangian = orbitals.T @ (one_body + fields.field_on_orbitals)
    active = n[: len(fields.coulomb_integrals)]
    repulsion = active @ (2 * fields.coulomb_integrals - fields.exchange_integrals) @ active
    return _Electrons(
        orbitals=orbitals,
        occupations=n,
        coulomb_weights=coulomb_weights,
        exchange_weights=exchange_weights,
        lagrangian=lagrangian,
        repulsion=float(repulsion),
    )


def _chemical_potential(
    bound: BoundFunctional, point: Point, terms: OrbitalTerms, n: Array
) -> float:
    """The multiplier of the electron count. With pairs there is none, and μ is minus the first
    ionisation energy.
    """
    hcore = bound.hamiltonian.hcore[0]
    weights = point.filling.occupations * point.filling.holes
    if bound.pairing is None and weights.sum() > _FRACTIONAL:
        shift = np.trace(hcore - bound.form.hamiltonian.hcore[0]) / len(n)
        return float(np.average(point.occupation_gradient, weights=weights) / 2 + shift)
    energies = ionisation_lines(terms.lagrangian, n)[0]
    return float(-energies[0] if len(energies) else np.linalg.eigvalsh(hcore)[0])


def _in_order(
    found: _Electrons, fock: Array, pairing: Pairing | None
) -> tuple[Array, Indices, Array]:
    """The rotation to the orbitals that users see, their old places, and their levels.

    Only the empty orbitals, and the full ones outside the pairs, may be mixed.
    """
    fock = found.orbitals.T @ fock @ found.orbitals
    rotation = np.eye(len(fock))
    if pairing is not None:
        for places in (pairing.full_places, np.arange(pairing.active, pairing.size)):
            block = np.ix_(places, places)
            rotation[block] = np.linalg.eigh(fock[block])[1]
    energies = np.einsum("qp,qp->p", rotation, fock @ rotation)
    order = np.lexsort((energies, -found.occupations))
    return rotation[:, order], order, energies[order]


def _spin_and_pairs(bound: BoundFunctional, order: Indices) -> tuple[Array, list[list[int]] | None]:
    """n↑ − n↓ of each orbital, and the pairs."""
    pairing = bound.pairing
    spin = np.zeros(len(order))
    if pairing is None:
        return spin, None
    nelec = bound.hamiltonian.nelec
    spin[pairing.single_places] = np.sign(nelec[0] - nelec[-1])
    return spin[order], sorted(np.sort(np.argsort(order)[pairing.members]).tolist())


def collect(bound: BoundFunctional, e_reference: float, outcome: OrbitalOutcome) -> OrbitalResults:
    """``e_reference`` is the Hartree–Fock energy of the mean field's density."""
    hamiltonian = bound.hamiltonian
    point = outcome.point if isinstance(outcome.point, Point) else bound.energy.exact(outcome.point)
    found = _electrons(bound, point)
    gamma = compose(found.orbitals, found.occupations)
    integrals = bound.energy.integrals
    interaction = integrals.rough if outcome.stop_reason == "interrupted" else integrals.exact
    coulomb, exchange = interaction.get_jk(gamma, gamma[None])
    solvation, reaction = hamiltonian.reaction_field(2 * gamma)
    potential = 2 * coulomb - exchange[0] + reaction - hamiltonian.background * np.eye(len(gamma))

    rotation, order, energies = _in_order(found, hamiltonian.hcore[0] + potential, bound.pairing)
    orbitals = found.orbitals @ rotation
    n = found.occupations[order]
    spin, pairs = _spin_and_pairs(bound, order)
    terms = OrbitalTerms(
        coulomb_weights=found.coulomb_weights[np.ix_(order, order)],
        exchange_weights=found.exchange_weights[np.ix_(order, order)],
        lagrangian=rotation.T @ found.lagrangian @ rotation,
        spin=spin,
        has_pairs=bound.functional.has_pairs,
        repulsion=found.repulsion + solvation - hamiltonian.background * n.sum(),
    )
    double_occupation = None
    if hamiltonian.onsite is not None:
        weights = terms.coulomb_weights - terms.exchange_weights
        double_occupation = (orbitals**2 @ weights * orbitals**2).sum(axis=1)
    results = OrbitalResults(
        **fields_of_run(point.energy, e_reference, outcome, hamiltonian),
        gap=gap(point),
        mu=_chemical_potential(bound, point, terms, n),
        mo_coeff=hamiltonian.basis.orbitals_to_ao(orbitals),
        mo_occ=2 * n,
        mo_energy=energies,
        double_occupation=double_occupation,
        pairs=pairs,
        terms=terms,
        functional=bound.functional,
    )
    return with_sites(results, hamiltonian, gamma.diagonal()[None], potential.diagonal()[None])
