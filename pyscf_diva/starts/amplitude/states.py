"""First states of the cumulant functionals: from pairs, from a field, and beside a minimum."""

from __future__ import annotations

from itertools import product

import numpy as np
import scipy.linalg

from pyscf_diva.cumulant.energy import AmplitudePoint
from pyscf_diva.cumulant.problem import AmplitudeProblem, AmplitudeState, Link, determinant_of
from pyscf_diva.cumulant.spins import Spins
from pyscf_diva.cumulant.tensors import by_excitation
from pyscf_diva.density import Array, transpose
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.hamiltonian.fragments import potential_on_atoms
from pyscf_diva.starts.amplitude.perfect_pairing import Pairs

# A field of this size reorders the orbitals that are about half full, and leaves the others.
_FIELD = 0.3
# In a random turn, a gap of the levels below this counts as this one, relative to the energy scale.
_SOFTEST = 0.3
# A bond is flipped only if its weak orbital holds more than this.
_FLIPPABLE = 0.33
# So many products with the amplitudes leave the excitations of the broken bonds.
_FILTERS = 2
# So many strong orbitals, and as many weak ones, take part in double excitations.
_FRONTIER = 3


def from_pairs(spins: Spins, link: Link, given: Pairs) -> AmplitudeState:
    """c_iiaa = −√n_a in our functional, between the opposite spins of each pair."""
    n = given.occupations
    rank = n.copy()  # which orbitals are strong first
    excitations = []
    for pair in given.pairs:
        strong, weak = np.split(pair, [round(n[pair].sum())])
        rank[strong] = 2
        rank[weak] = -1
        excitations += [(i, a) for i in strong for a in weak]
    order = np.argsort(-rank, kind="stable")
    places = np.argsort(order)
    amplitudes = spins.zeros()
    opposite = amplitudes[len(amplitudes) // 2]
    for i, a in excitations:
        up = places[a] - spins.strong[0]
        down = places[a] - spins.strong[-1]
        moved = float(min(n[a], 1 - n[i]))
        opposite[places[i], places[i], up, down] = -link.pair_amplitude(moved)
    return AmplitudeState(np.array([given.orbitals[:, order]] * len(spins.strong)), amplitudes)


def random_field(hamiltonian: Hamiltonian, generator: np.random.Generator) -> Array:
    """One value on each atom, or on each site of a model. The values spread from −1 to 1."""
    count = hamiltonian.mol.natm if hamiltonian.has_atoms else len(hamiltonian.oao_coeff)
    return potential_on_atoms(hamiltonian, generator.permutation(np.linspace(-1, 1, count)))


def polarised(spins: Spins, gamma: Array, field: Array) -> AmplitudeState:
    """The open orbitals of γ (spins, n, n) go where the field is low, for the second spin high."""
    signs = np.array([1, -1])[: len(spins.strong), None, None]
    return determinant_of(spins, gamma.mean(axis=0) - _FIELD * signs * field)


def turned(
    problem: AmplitudeProblem,
    state: AmplitudeState,
    point: AmplitudePoint,
    angle: float,
    generator: np.random.Generator,
) -> AmplitudeState:
    """Its strong orbitals turn into weak ones at random, by up to this angle.

    The softer a rotation is, the larger it is made. So the core stays as it is. The levels
    are those of the ``point``.
    """
    turn = transpose(state.orbitals) @ point.orbitals
    fock = turn @ point.fock @ transpose(turn) / problem.scale
    rotations = []
    for count, levels in zip(problem.spins.strong, fock, strict=True):
        strong_levels, strong = np.linalg.eigh(levels[:count, :count])
        weak_levels, weak = np.linalg.eigh(levels[count:, count:])
        gaps = np.subtract.outer(weak_levels, strong_levels)
        angles = generator.normal(size=gaps.shape) / (gaps**2 + _SOFTEST**2)
        kappa = np.zeros_like(levels)
        if angles.size:
            kappa[count:, :count] = weak @ angles @ strong.T
            kappa *= angle / np.linalg.norm(angles, 2)
        rotations.append(scipy.linalg.expm(kappa - kappa.T))
    return AmplitudeState(state.orbitals @ np.array(rotations), state.amplitudes)


def doubly_excited(spins: Spins, point: AmplitudePoint) -> list[AmplitudeState]:
    """Determinants in which a nearly open strong orbital of each spin has changed with a weak one.

    The most promising come first.
    """
    order = np.argsort(-point.occupations)
    orbitals = np.take_along_axis(point.orbitals, order[:, None, :], axis=2)
    holes = range(min(_FRONTIER, *spins.strong))
    particles = range(min(_FRONTIER, *spins.weak))
    states = []
    for below, above in sorted(product(holes, particles), key=sum):
        swapped = orbitals.copy()
        for each, count in zip(swapped, spins.strong, strict=True):
            both = [count - 1 - below, count + above]
            each[:, both] = each[:, both[::-1]]
        states.append(AmplitudeState(swapped, spins.zeros()))
    return states


def _leading(excitation: Array) -> tuple[Array, Array]:
    """The strong and the weak orbital that make up most of a matrix x_ia."""
    strong, _, weak = np.linalg.svd(excitation, full_matrices=False)
    return strong[:, 0], weak[0]


def can_be_flipped(point: AmplitudePoint) -> bool:
    return point.largest_weak > _FLIPPABLE


def flipped(spins: Spins, state: AmplitudeState, generator: np.random.Generator) -> AmplitudeState:
    """The strong and the weak orbital of one broken bond change places, and c stays as it is.

    That is the same state for the bond alone, but not beside its neighbours.
    """
    opposite = state.amplitudes[len(state.amplitudes) // 2]
    matrix = by_excitation(opposite)
    # A random excitation, filtered down to those with the largest amplitudes.
    excitation = generator.normal(size=len(matrix))
    for _ in range(_FILTERS):
        excitation = matrix @ (excitation @ matrix)
    bonds = [_leading(excitation.reshape(opposite.shape[::2]))]
    if len(spins.strong) == 2:
        partner = np.outer(*bonds[0]).ravel() @ matrix
        bonds.append(_leading(partner.reshape(opposite.shape[1::2])))
    mirrors = []
    for strong, weak in bonds:
        normal = np.append(strong, -weak)
        mirrors.append(np.eye(len(normal)) - np.outer(normal, normal))
    return AmplitudeState(state.orbitals @ np.array(mirrors), state.amplitudes)
