"""Results as plain data: numbers and arrays that pickle, and hold no mean field.

``record.e_tot`` and ``record["e_tot"]`` both work. Energies are in Eh, or for a lattice in the
unit of its hopping and U. The sites are those of a lattice, or a molecule's Löwdin orbitals, so
there are nao of them.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from pyscf_diva.density import Array

StopReason = Literal["converged", "max_cycle", "jammed", "interrupted"]
PairKind = Literal["core", "lone pair", "bond", "broken bond"]


class Record:
    """Lets ``record["e_tot"]`` work too, as with the dict that PySCF gives to its callbacks."""

    def keys(self) -> list[str]:
        """The names of the fields."""
        names = (field.name for field in fields(self))  # type: ignore[arg-type]
        return [name for name in names if not name.startswith("_")]

    def __contains__(self, key: str) -> bool:
        return key in self.keys()

    def __getitem__(self, key: str) -> Any:
        if key not in self:
            raise KeyError(key)
        return getattr(self, key)


@dataclass(frozen=True)
class Cycle(Record):
    """One cycle or step: an entry of ``calc.history``, and the argument of a callback.

    Attributes:
        cycle: Its number, counted from 1.
        e_tot: The total energy after it, in Eh.
        delta_e: The change of the energy, in Eh, which ``conv_tol`` limits.
        delta_dm: The change of the density matrix (Frobenius norm), which ``conv_tol_dm`` limits.
        gap: The measure of stationarity, in Eh, which ``conv_tol_gap`` limits: tr(Gγ) less its
            minimum over all γ; for a functional of the orbitals the largest derivative; and for
            one of amplitudes the norm of the gradient.
        site_occ: The site occupations, summed over spin (nao,), or for each spin of an open
            shell (2, nao). None except in a cycle of SOFT-DIVA.
        v_hxc: The potential that yields ``site_occ``, in Eh, of the same shape. None except in a
            cycle of SOFT-DIVA.
        inner: The records of the steps within a cycle of SOFT-DIVA, or within one search of a
            functional of the orbitals. Otherwise empty.

    Examples:
        >>> mol = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="6-31g", verbose=0)
        >>> last = diva.DIVA(mol.RHF()).run().history[-1]
        >>> print(f"{last.e_tot:.4f}", last["site_occ"].shape)
        -1.1563 (4,)
    """

    cycle: int
    e_tot: float
    delta_e: float
    delta_dm: float
    gap: float
    site_occ: Array | None = None
    v_hxc: Array | None = None
    inner: tuple[Cycle, ...] = ()


@dataclass(frozen=True)
class PseudoKohnSham(Record):
    """The pseudo-Kohn–Sham (pKS) system h + diag(v_hxc), as ``calc.pks`` holds it.

    Where each spin has its own potential, all arrays have a leading spin axis of length 2.

    Attributes:
        mo_energy: The levels in Eh, ascending, of the shape (nao,).
        mo_coeff: The orbitals as columns in the AO basis, of the shape (nao, nao).
        mo_occ: Their occupations, of the shape (nao,): in [0, 2], or in [0, 1] with a spin axis.
            They may be fractional at a degenerate Fermi level.

    Examples:
        >>> mol = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="6-31g", verbose=0)
        >>> pks = diva.DIVA(mol.RHF()).run().pks
        >>> print(pks.mo_occ.round(3))
        [2. 0. 0. 0.]
    """

    mo_energy: Array
    mo_coeff: Array
    mo_occ: Array


@dataclass(frozen=True)
class SiteFunctional(Record):
    """The minimum at given site occupations n, as ``calc.at_occupations(n)`` returns it.

    Attributes:
        e_tot: E[n], the lowest total energy at these occupations, in Eh.
        e_hxc: E_Hxc[n], in Eh: ``e_tot`` less the nuclear repulsion and the one-body energy of
            the pKS system.
        v_hxc: V_Hxc[n], the derivative of E_Hxc by n, in Eh, in the shape of ``site_occ``.
            NaN on a site that is exactly empty or full, where the slope is infinite.
        site_occ: n, summed over spin (nao,), or for each spin of an open shell (2, nao).
        gap: The measure of stationarity at fixed n, in Eh. It is zero at the minimum.
        converged: Whether the minimisation converged.

    Examples:
        >>> mol = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="6-31g", verbose=0)
        >>> found = diva.DIVA(mol.RHF()).at_occupations([0.5, 0.5, 0.5, 0.5])
        >>> print(f"{found.e_tot:.3f}", found.v_hxc.shape, found.converged)
        -1.156 (4,) True
    """

    e_tot: float
    e_hxc: float
    v_hxc: Array
    site_occ: Array
    gap: float
    converged: bool


@dataclass(frozen=True)
class Interpolation(Record):
    """The best convex combination of density matrices, as ``calc.interpolate(dms)`` returns it.

    Attributes:
        e_tot: The total energy of the combination, in Eh.
        weights: The weight of each matrix, of the shape (len(dms),). They add up to 1.
        dm: The combination in the AO basis, of the shape (nao, nao), or (2, nao, nao) for an
            open shell.
        converged: Whether the gap of the weights is below ``conv_tol_gap``.

    Examples:
        >>> mf = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="6-31g", verbose=0).RHF().run()
        >>> excited = mf.make_rdm1(mf.mo_coeff, np.array([0.0, 2.0, 0.0, 0.0]))
        >>> best = diva.DIVA(mf).interpolate([mf.make_rdm1(), excited])
        >>> print(best.weights.round(2))
        [0.99 0.01]
    """

    e_tot: float
    weights: Array
    dm: Array
    converged: bool


@dataclass(frozen=True)
class Pair(Record):
    """One electron pair, as ``calc.analyze()`` describes it.

    Attributes:
        kind: "core", "lone pair", "bond" or "broken bond". A bond counts as broken if a weak
            orbital holds more than 0.3 electrons.
        atoms: The indices of the atoms, or of a model's sites, that hold a tenth of it or more.
        occupations: Those of its orbitals, descending and summed over spin.
    """

    kind: PairKind
    atoms: list[int]
    occupations: Array


@dataclass(frozen=True)
class Analysis(Record):
    """The parts of the energy, the charges and the dipole, as ``calc.analyze()`` returns them.

    The five energies add up to ``calc.e_tot``.

    Attributes:
        e_nuc: The nuclear repulsion, in Eh.
        e_one: The one-electron energy tr(hγ), in Eh.
        e_hartree: The Hartree energy, in Eh.
        e_xc: The exchange-correlation energy, in Eh.
        lowdin_charges: The Löwdin charge of each atom, in e, of the shape (atoms,). None for a
            model, and for a linearly dependent basis.
        mulliken_charges: The Mulliken charge of each atom, in e, of the shape (atoms,). None for
            a model or a crystal.
        dipole: The dipole moment in Debye, of the shape (3,). None for a model or a crystal.
        e_solvent: The energy of the solvent's reaction field, in Eh. Zero in a vacuum.
        pairs: A record for each entry of ``calc.pairs``. None without a pair functional.

    Examples:
        >>> mol = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="6-31g", verbose=0)
        >>> parts = diva.DIVA(mol.RHF()).run().analyze()
        >>> print(f"{parts.e_hartree:.2f} {parts.e_xc:.2f}")
        1.30 -0.71
    """

    e_nuc: float
    e_one: float
    e_hartree: float
    e_xc: float
    lowdin_charges: Array | None = None
    mulliken_charges: Array | None = None
    dipole: Array | None = None
    e_solvent: float = 0.0
    pairs: list[Pair] | None = None


@dataclass(frozen=True)
class Correlations(Record):
    """Those between the sites, as ``calc.correlations()`` returns them.

    Attributes:
        spin: <S_i·S_j>, of the shape (nao, nao).
        charge: <n_i n_j>, of the same shape, with n summed over spin.
    """

    spin: Array
    charge: Array


@dataclass(frozen=True)
class Ionisation(Record):
    """The lines of the extended Koopmans theorem, as ``calc.ekt()`` returns them.

    Attributes:
        energies: The ionisation energies in Eh, ascending, of the shape (lines,).
        strengths: The strength of each line, at most 1, of the shape (lines,).
        orbitals: The Dyson orbitals as columns in the AO basis, of the shape (nao, lines). The
            squared norm of each is its strength.
        spins: The spin of each line, of the shape (lines,): 0 or 1 where each spin has its own
            orbitals, and else 0.

    Examples:
        >>> mol = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="6-31g", verbose=0)
        >>> lines = diva.DIVA(mol.RHF(), "pnof5").run().ekt()
        >>> print(f"{lines.energies[0]:.3f} {lines.strengths[0]:.3f}")
        0.595 0.965
    """

    energies: Array
    strengths: Array
    orbitals: Array
    spins: NDArray[np.intp]


@dataclass(frozen=True)
class Bands(Record):
    """What ``calc.ekt()`` returns with k-points: the fields of ``Ionisation``, for each k.

    ``bands[k]`` is the record of one k-point. Their numbers of lines can differ.

    Attributes:
        energies, strengths, orbitals, spins: Lists, with one array for each k-point.

    Examples:
        >>> from pyscf.pbc import gto as pbcgto
        >>> cell = pbcgto.M(atom="He 0 0 0", a=np.eye(3) * 2, basis="sto-3g", verbose=0)
        >>> mf = cell.KRHF(kpts=cell.make_kpts([1, 1, 2])).density_fit()
        >>> [len(lines) for lines in diva.DIVA(mf, "hf").run().ekt().energies]
        [1, 1]
    """

    energies: list[Array]
    strengths: list[Array]
    orbitals: list[NDArray[Any]]
    spins: list[NDArray[np.intp]]

    def __len__(self) -> int:
        return len(self.energies)

    def __getitem__(self, key: str | int) -> Any:
        if isinstance(key, str):
            return super().__getitem__(key)
        return Ionisation(*(getattr(self, name)[key] for name in self.keys()))


@dataclass(frozen=True)
class ExactPotential(Record):
    """The pKS system of a given density matrix, as ``diva.invert`` returns it.

    The fields mean what the results of ``DIVA`` with the same names do.

    Attributes:
        site_occ: The site occupations, summed over spin (nao,), or (2, nao) where each spin has
            its own potential.
        v_hxc: The potential in Eh, in the shape of ``site_occ``. The ground state of
            h + diag(v_hxc) has those occupations.
        mu: The highest occupied pKS level in Eh: a number, or of the shape (2,).
        pks: The levels, orbitals and occupations of that system, as a ``PseudoKohnSham``.
        converged: Whether the pKS system reproduces ``site_occ``.

    Examples:
        >>> mf = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="6-31g", verbose=0).RHF().run()
        >>> exact = diva.invert(mf, mf.make_rdm1(), mu=-0.5)
        >>> print(exact.v_hxc.shape, f"{exact.pks.mo_energy[0]:.3f}")
        (4,) -0.500
    """

    site_occ: Array
    v_hxc: Array
    mu: float | Array
    pks: PseudoKohnSham
    converged: bool


@dataclass(frozen=True)
class Curve(Record):
    """What ``diva.scan`` returns, in the order of its geometries.

    Attributes:
        e_tot: The energies in Eh, of the shape (points,). NaN where a point failed.
        converged: Whether each has converged, of the same shape.
        mo_occ: A list with the natural occupations of each point. None where it failed.
    """

    e_tot: Array
    converged: NDArray[np.bool_]
    mo_occ: list[Array | None]


@dataclass(frozen=True)
class Estimate(Record):
    """What ``calc.best_estimate()`` returns, in Eh.

    Attributes:
        e_tot: The sum of all others.
        e_functional: The calculation's own ``e_tot``.
        e_triples: Its fading triples.
        e_short_range: The correlation at short range that the basis lacks.
        e_relaxation: What the orbitals gain from further functions.
        e_core: The correlation of the frozen core.
        e_dropped: What MP2 gains from the empty orbitals that were frozen.
    """

    e_tot: float
    e_functional: float
    e_triples: float
    e_short_range: float
    e_relaxation: float
    e_core: float
    e_dropped: float
