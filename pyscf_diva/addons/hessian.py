"""``calc.Hessian()``: second derivatives by the nuclei, from differences of the forces.

Every displaced run starts from the undisplaced result, so all follow one minimum. PySCF's
``tools.finite_diff`` goes from one displacement to the next instead.

A minimum that breaks the axial symmetry of a linear molecule can turn about the axis for free.
When the molecule bends by x, it turns to face the bend, and the energy has a cusp:

    E = E_0 − c |x| + ½ k x²

A central difference over h then gives k − c/h. Differences that stay on one side give k.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from pyscf import lib
from pyscf.lib import logger

from pyscf_diva.addons import nearby
from pyscf_diva.density import Array
from pyscf_diva.hamiltonian.geometry import moved
from pyscf_diva.method import DIVA, refuse_to_move, results_of

# An orbital has turned if it keeps less than this overlap with any orbital that it started as.
_UNTURNED = 0.99
# Orbitals that are closer than this to full or to empty turn too easily to be a sign of a cusp.
_FRACTIONAL = 1e-3
# One-sided differences are taken between these two displacements, in bohr. They lie well beyond
# c/k, where an optimisation ends.
_ONE_SIDED = (0.02, 0.03)
# Two kinds of differences that disagree by more than this, in Eh/bohr², show a cusp.
_CUSP = 2e-3
# The tolerance of an SCF that gives frozen orbitals, in Eh.
_FROZEN_SCF = 1e-11


def _has_turned(calc: DIVA, displaced: DIVA) -> bool:
    before = results_of(calc)
    after = results_of(displaced)
    columns = before.unmixable
    if not columns.size:
        return False
    overlap = before.mo_coeff[:, columns].T @ displaced._scf.get_ovlp() @ after.mo_coeff
    fractional = np.minimum(before.mo_occ, 2 - before.mo_occ)[columns] > _FRACTIONAL
    return bool((abs(overlap[fractional]).max(axis=1) < _UNTURNED).any())


def _gradient(calc: DIVA) -> Array:
    return calc.nuc_grad_method().kernel()


class Hessian(lib.StreamObject):
    """Second derivatives by the nuclei, from central differences of the analytic forces.

    ``kernel(atmlst=None)`` returns d²E/dR² in Eh/bohr², of the shape (atoms, atoms, 3, 3), and
    keeps it as ``de``. Where the surface has a cusp, it warns, and gives the curvature beside it.

    Attributes:
        displacement: The step in bohr. Default 0.005.

    Examples:
        >>> mf = gto.M(atom="H 0 0 0; H 0 0 0.75", basis="6-31g", verbose=0).RHF()
        >>> diva.DIVA(mf).run().Hessian().kernel().shape
        (2, 2, 3, 3)
    """

    displacement = 5e-3
    _keys = frozenset({"base", "mol", "de", "displacement"})

    def __init__(self, calc: DIVA) -> None:
        calc.nuc_grad_method()  # refuses what has no forces
        refuse_to_move(calc, "A Hessian")
        self.base = calc
        self.mol = calc.mol
        self.de: Array | None = None
        self.verbose = calc.verbose
        self.stdout = calc.stdout

    def _displaced(self, start: DIVA, move: Array) -> DIVA:
        mf = nearby.own_mean_field(start)
        mol = mf.mol.copy().set(unit="Bohr", verbose=mf.verbose)
        mf = moved(mf, mol.set_geom_(self.mol.atom_coords() + move))
        if results_of(start).frozen.option:  # they are the SCF's, which must stay in its state
            mf.set(conv_tol=min(mf.conv_tol, _FROZEN_SCF)).kernel(start._scf.make_rdm1())
        else:  # the run needs orbitals of this geometry, but no converged ones
            mf.set(max_cycle=1).kernel()
        return nearby.followed(start, mf, "Raise max_cycle, or lower displacement.")

    def _one_sided(self, direction: Array) -> Array:
        """The mean of the slopes of the gradient on both sides, away from the centre."""
        near, far = _ONE_SIDED
        slopes = []
        for sign in (1, -1):
            # The longer step turns the minimum more surely, so the shorter one starts from it.
            outer = self._displaced(self.base, sign * far * direction)
            inner = self._displaced(outer, sign * near * direction)
            slopes.append(sign * (_gradient(outer) - _gradient(inner)) / (far - near))
        return np.mean(slopes, axis=0)

    def _row(self, atom: int, axis: int) -> tuple[Array, bool]:
        """The derivative of the gradient by one coordinate, and whether it meets a cusp."""
        direction = np.zeros((self.mol.natm, 3))
        direction[atom, axis] = 1
        forth = self._displaced(self.base, self.displacement * direction)
        back = self._displaced(self.base, -self.displacement * direction)
        central = (_gradient(forth) - _gradient(back)) / (2 * self.displacement)
        if _has_turned(self.base, forth) or _has_turned(self.base, back):
            one_sided = self._one_sided(direction)
            if abs(one_sided - central).max() > _CUSP:
                return one_sided, True
        return central, False

    def kernel(self, atmlst: Sequence[int] | None = None) -> Array:
        self.check_sanity()
        if not self.displacement > 0:
            raise ValueError(
                f"displacement must be a positive length in bohr, not {self.displacement!r}."
            )
        nearby.refuse_unconverged(self.base)
        refuse_to_move(self.base, "A Hessian")
        nearby.with_its_core(self.base)
        self.mol = self.base.mol
        count = self.mol.natm
        atoms = list(range(count) if atmlst is None else atmlst)
        if not set(atoms) <= set(range(count)):
            raise ValueError(f"atmlst = {atmlst} must name atoms from 0 to {count - 1}.")
        hessian = np.empty((len(atoms), len(atoms), 3, 3))
        cusps = []
        for done, (place, axis) in enumerate(np.ndindex(len(atoms), 3), start=1):
            row, has_cusp = self._row(atoms[place], axis)
            hessian[place, :, axis] = row[atoms]
            if has_cusp:
                cusps.append(f"{'xyz'[axis]} of atom {atoms[place]}")
            logger.note(self, "Hessian: %d of %d coordinates done", done, 3 * len(atoms))
        if cusps:
            logger.warn(
                self,
                "The energy has a cusp along %s: the orbitals break the molecule's symmetry, and "
                "turn as it bends. The Hessian holds the curvature beside the cusp, so those "
                'frequencies are less sure. diva.PairFunctional("pnof5", weak_per_pair=1) has a '
                "smooth surface.",
                ", ".join(cusps),
            )
        self.de = (hessian + hessian.transpose(1, 0, 3, 2)) / 2
        return self.de

    hess = lib.alias(kernel, alias_name="hess")


DIVA.Hessian = lib.class_as_method(Hessian)
