"""From the outcome of a search over amplitudes to what a user reads."""

from __future__ import annotations

import numpy as np
from pyscf.lib import logger

from pyscf_diva.cumulant.energy import AmplitudePoint
from pyscf_diva.cumulant.problem import spins_of
from pyscf_diva.density import Array, diagonal, spin_summed, transpose, unstack
from pyscf_diva.functionals import FunctionalOfAmplitudes
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.results.amplitude_results import AmplitudeResults, AmplitudeTerms
from pyscf_diva.results.ionisation import ionisation_lines
from pyscf_diva.results.natural_orbitals import in_phase, of_one_spin
from pyscf_diva.results.results import fields_of_run, with_sites
from pyscf_diva.solvers.amplitude.false_minima import LOST
from pyscf_diva.solvers.outcome import Outcome

# An unconverged run whose P or Q has reached this share of its limit has failed by that limit.
_NEAR_LIMIT = 0.98
# A probability that is further below zero than this is no error of convergence.
_NEGATIVE = 1e-4


def _advice(functional: FunctionalOfAmplitudes, outcome: Outcome[AmplitudePoint]) -> str | None:
    point = outcome.point
    if outcome.stop_reason in ("converged", "interrupted"):
        return None
    if outcome.fault == LOST:
        return (
            "The chosen state is lost: the run has fallen into another. Choose the state by "
            "irrep_nelec if symmetry sets it apart, or take Excitations() of the lowest one."
        )
    if outcome.fault:
        return (
            f"The searches ran into a false minimum, in which {outcome.fault}. Its energy "
            'can lie far below the exact one. Try UHF or more searches, or use "gnof".'
        )
    if point.frame.largest > _NEAR_LIMIT * functional.link.limit:
        return (
            "An occupation of one spin has run into ½, where ODC-12 ends, as it does when a bond "
            'breaks. Use "cumulant".'
        )
    return None


def _in_order(point: AmplitudePoint, irreps: Array | None) -> tuple[Array, Array, Array]:
    """The orbitals that users see, with their descending occupations and their levels."""
    each_spin = zip(point.orbitals, point.occupations, point.fock, strict=True)
    ordered = [of_one_spin(orbitals, n, fock, irreps) for orbitals, n, fock in each_spin]
    orbitals, occupations, levels = map(np.array, zip(*ordered, strict=True))
    return orbitals, occupations, levels


def _chemical_potential(lagrangian: Array, n: Array, levels: Array) -> float:
    """Minus the first ionisation energy of one spin. Without electrons, its lowest level."""
    energies = ionisation_lines(lagrangian, n)[0]
    return float(-energies[0] if len(energies) else levels.min())


def collect(
    hamiltonian: Hamiltonian,
    functional: FunctionalOfAmplitudes,
    e_reference: float,
    outcome: Outcome[AmplitudePoint],
) -> AmplitudeResults:
    """``e_reference`` is the Hartree–Fock energy of the mean field's density."""
    point = outcome.point
    basis = hamiltonian.basis
    spins = spins_of(hamiltonian.nelec, hamiltonian.size)
    orbitals, n, levels = _in_order(point, hamiltonian.irreps)
    mo_coeff = in_phase(hamiltonian.mol, basis.orbitals_to_ao(orbitals))
    to_natural = transpose(mo_coeff) @ basis.dual
    turn = to_natural @ point.orbitals
    lagrangian = turn @ point.lagrangian @ transpose(turn)
    mu = np.array(list(map(_chemical_potential, lagrangian, n, levels)))
    # The Ewald term of a crystal's integrals gives J a part that the mean field's lacks.
    surplus = hamiltonian.integrals.ewald * (spins.weight * n.sum()) ** 2 / 2
    terms = AmplitudeTerms(
        strong=spins.strong,
        rotation=to_natural @ point.state.orbitals,
        amplitudes=point.state.amplitudes,
        fock=turn @ point.fock @ transpose(turn),
        lagrangian=lagrangian,
        repulsion=float(point.repulsion - surplus),
    )
    results = AmplitudeResults(
        **fields_of_run(point.energy, e_reference, outcome, hamiltonian),
        gap=point.gap,
        mu=float(mu[0]) if len(mu) == 1 else mu,
        mo_coeff=unstack(mo_coeff),
        mo_occ=spin_summed(n),
        mo_energy=unstack(levels),
        double_occupation=None if hamiltonian.is_partial else point.double_occupation,
        terms=terms,
        advice=_advice(functional, outcome),
        functional=functional,
    )
    fock = point.orbitals @ point.fock @ transpose(point.orbitals)
    sites = np.einsum("smp,sp->sm", orbitals**2, n)
    return with_sites(results, hamiltonian, sites, diagonal(fock - hamiltonian.hcore))


def warn_of_overcorrelation(
    point: AmplitudePoint, hamiltonian: Hamiltonian, log: logger.Logger
) -> None:
    """A site is doubly occupied, holds either spin alone, or is empty. No chance is negative."""
    double = point.double_occupation
    if double is None:
        return
    up, down = diagonal(hamiltonian.basis.density_to_ao(point.matrix))[[0, -1]]
    chances = {
        "The double occupation": double,
        "The chance of a singly occupied site": np.minimum(up, down) - double,
        "The chance of an empty site": 1 - up - down + double,
    }
    for name, chance in chances.items():
        if chance.min() < -_NEGATIVE:
            log.warn(
                f"{name} is negative, down to {chance.min():.2g}, which no state allows. The "
                "functional overcorrelates at large |U|, on a doped or a polarised lattice, and "
                "its energy is too low."
            )
