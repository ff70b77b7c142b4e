"""``calc.triples()``: the fourth-order triples of the cumulant's amplitudes.

They are PySCF's (T) without singles. Its kernels read only a few attributes of a coupled-cluster
calculation and of its integrals, so plain stand-ins serve for both.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.cc import ccsd_t, uccsd_t
from pyscf.lib import logger

from pyscf_diva import memory
from pyscf_diva.cumulant.spins import Blocks
from pyscf_diva.cumulant.tensors import as_matrix
from pyscf_diva.cumulant.triples import koopmans_frame
from pyscf_diva.density import Array
from pyscf_diva.method import DIVA, results_of, solution_of
from pyscf_diva.results.amplitude_results import AmplitudeResults

# Beyond this occupation of a weak spin orbital, the triples overshoot.
_STRETCHED = 0.1
# The copies of the amplitudes that PySCF's kernels and we hold.
_COPIES = 6


@dataclass(frozen=True)
class _Spin:
    """The levels of one spin, and the vectors L_pqP in its orbitals, the strong ones first."""

    strong: int
    levels: Array
    vectors: Array

    @property
    def weak(self) -> int:
        return len(self.levels) - self.strong

    def padded(self) -> _Spin:
        """PySCF needs a strong and a weak orbital. One that nothing touches fills any void."""
        padding = int(self.strong == 0), int(self.weak == 0)
        return _Spin(
            strong=self.strong + padding[0],
            levels=np.pad(self.levels, padding, constant_values=(-1e3, 1e3)),
            vectors=np.pad(self.vectors, (padding, padding, (0, 0)))
            if any(padding)
            else self.vectors,
        )


def _integrals(first: _Spin, second: _Spin, signs: Array) -> tuple[Array, Array, Any]:
    """(ia|jk), (ia|jb), and a function for some i and a of (ia|bc). i and a have the first spin."""
    excitations = first.vectors[: first.strong, first.strong :] * signs

    def with_excitations(right: Array, *part: slice) -> Array:
        left = excitations[part]
        product = as_matrix(left).astype(right.dtype) @ as_matrix(right).T
        return product.astype(float).reshape(*left.shape[:2], *right.shape[:2])

    o = second.strong
    return (
        with_excitations(second.vectors[:o, :o]),
        with_excitations(second.vectors[:o, o:]),
        partial(with_excitations, second.vectors[o:, o:].copy()),
    )


def _closed_shell(solver: Any, only: _Spin, signs: Array, t: Blocks) -> float:
    eris = SimpleNamespace(fock=np.diag(only.levels), mo_energy=only.levels)
    eris.ovoo, eris.ovov, eris.get_ovvv = _integrals(only, only, signs)
    singles = np.zeros((only.strong, only.weak))
    return ccsd_t.kernel(solver, eris, singles, t[0].copy(), logger.QUIET)


def _open_shell(solver: Any, up: _Spin, down: _Spin, signs: Array, t: Blocks) -> float:
    eris = SimpleNamespace(focka=np.diag(up.levels), fockb=np.diag(down.levels))
    eris.mo_energy = up.levels, down.levels
    eris.ovoo, eris.ovov, eris.get_ovvv = _integrals(up, up, signs)
    eris.OVOO, eris.OVOV, eris.get_OVVV = _integrals(down, down, signs)
    eris.ovOO, eris.ovOV, eris.get_ovVV = _integrals(up, down, signs)
    eris.OVoo, _, eris.get_OVvv = _integrals(down, up, signs)
    solver.nocc = up.strong, down.strong
    singles = [np.zeros((spin.strong, spin.weak)) for spin in (up, down)]
    doubles = []
    for block, (first, second) in zip(t, ((up, up), (up, down), (down, down)), strict=True):
        shape = first.strong, second.strong, first.weak, second.weak
        doubles.append(block.copy() if block.size else np.zeros(shape))
    return uccsd_t.kernel(solver, eris, singles, doubles, logger.QUIET)


def _warn_of_doubts(calc: DIVA, largest_weak: float) -> None:
    if not results_of(calc).converged:
        logger.warn(calc, "The run has not converged, so its triples are rough.")
    if largest_weak > _STRETCHED:
        logger.warn(
            calc,
            "A weak occupation of one spin is %.2f. Beyond %g the triples overshoot, by 20 mEh "
            "and more where a bond is broken. Take e_tot without them.",
            largest_weak,
            _STRETCHED,
        )


def triples(calc: DIVA) -> float:
    """The correction for triple excitations, for "cumulant" and "odc12" near equilibrium.

    It leaves out the frozen orbitals, and changes no result of the calculation.

    Returns:
        The energy to add to ``e_tot``, in Eh.

    Examples:
        >>> mf = gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="6-31g", verbose=0).RHF()
        >>> calc = diva.DIVA(mf, "cumulant").run()
        >>> calc.e_tot + calc.triples() < calc.e_tot
        True
    """
    results = results_of(calc)
    if not isinstance(results, AmplitudeResults):
        raise NotImplementedError(
            f'{results.functional!r} has no amplitudes, and so no triples. Use "cumulant".'
        )
    solution = solution_of(calc)
    natural = results.natural_state()
    spins = natural.spins
    _warn_of_doubts(calc, max(n.max(initial=0) for n in spins.columns(natural.occupations).weak))
    if not any(block.any() for block in natural.t):
        return 0.0
    levels, rotations = koopmans_frame(spins, natural.occupations, natural.fock, natural.lagrangian)
    t = spins.rotated(natural.t, rotations)

    def reserve(vectors: int) -> None:
        floats = 2 * len(spins.strong) * vectors + _COPIES * sum(block.size for block in t)
        memory.refuse_large_triples(floats, calc.max_memory)

    # In a crystal the strong levels always have Madelung's shift, as in PySCF's (T).
    shift = solution.integrals.madelung - solution.integrals.ewald
    each_spin = []
    for spin, orbitals in enumerate(natural.orbitals @ rotations.joined()):
        factors = solution.factors(orbitals, orbitals, reserve)
        vectors, signs = factors.vectors, factors.signs
        own_levels = np.append(levels.strong[spin] - shift, levels.weak[spin])
        each_spin.append(_Spin(spins.strong[spin], own_levels, vectors).padded())
    solver = SimpleNamespace(
        mol=gto.Mole(),
        t2=None,
        stdout=calc.stdout,
        verbose=logger.QUIET,
        max_memory=calc.max_memory,
        incore_complete=False,
        async_io=False,
    )
    if len(each_spin) == 1:
        energy = float(_closed_shell(solver, each_spin[0], signs, t))
    else:
        energy = float(_open_shell(solver, each_spin[0], each_spin[1], signs, t))
    logger.note(calc, "DIVA triples correction = %.15g", energy)
    return energy


DIVA.triples = triples
