"""The larger bases, for atoms and for ghosts. PySCF finds some in basis-set-exchange."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from pyscf import df, gto
from pyscf.data import elements
from pyscf.lib.exceptions import BasisNotFoundError

from pyscf_diva.density import Array, Indices

Shells = list[Any]

# Beyond krypton def2-QZVPP needs a core potential.
_HEAVIEST = 36
# A basis is diffuse if its least exponent is below this share of def2-QZVPP's.
_DIFFUSE = 0.7


def element_of(mol: gto.Mole, atom: int) -> str | None:
    """That of a ghost too. None for a centre that only bears functions."""
    symbol = mol.atom_pure_symbol(atom).split("-")[-1].capitalize()
    return symbol if symbol in elements.ELEMENTS[1:] else None


def _undefined(element: str, reason: str) -> NotImplementedError:
    return NotImplementedError(
        f"best_estimate is not defined for {element}: {reason}. Take e_tot and "
        "triples(fading=True) in a larger basis."
    )


@cache
def further(element: str) -> Shells:
    """Those that the orbitals relax into."""
    if elements.charge(element) > _HEAVIEST:
        raise _undefined(element, "beyond krypton its larger bases need a core potential")
    return gto.basis.load("def2-qzvpp", element)


@cache
def core_valence(element: str) -> Shells:
    """Those in which the core is correlated."""
    for name in ["cc-pvtz"] if element in ("H", "He") else ["cc-pwcvtz", "cc-pcvtz"]:
        try:
            return gto.basis.load(name, element)
        except (BasisNotFoundError, KeyError):
            continue
    raise _undefined(element, "it has neither cc-pwCVTZ nor cc-pCVTZ, for the core's correlation")


@cache
def for_exchange(element: str) -> Shells:
    """Those that fit J and K."""
    return gto.basis.load("def2-universal-jkfit", element)


def for_all_products(mol: gto.Mole) -> gto.Mole:
    """The functions that fit any product of its own, those of the core too.

    They are AutoAux's, unless def2's set for exchange has higher angular momenta.
    """
    own = mol.copy().set(verbose=0, basis=mol._basis)
    chosen = df.autoaux(own)
    for atom in range(mol.natm):
        symbol, element = mol.atom_symbol(atom), element_of(mol, atom)
        if element and elements.charge(element) <= _HEAVIEST and symbol in chosen:
            both = chosen[symbol], for_exchange(element)
            chosen[symbol] = max(both, key=lambda shells: max(shell[0] for shell in shells))
    return df.make_auxmol(own, chosen)


def in_basis(mol: gto.Mole, shells: Callable[[str], Shells], cart: bool = False) -> gto.Mole:
    """A quiet molecule with the same nuclei and electrons, and these shells on each element."""
    atoms = [atom for atom in range(mol.natm) if element_of(mol, atom)]
    return gto.M(
        atom=[(mol.atom_symbol(atom), mol.atom_coord(atom)) for atom in atoms],
        basis={mol.atom_symbol(atom): shells(element_of(mol, atom) or "") for atom in atoms},
        unit="bohr",
        charge=int(mol.atom_charges().sum()) - mol.nelectron,
        spin=mol.nelec[0] - mol.nelec[1],
        nucmod=mol.nucmod,
        cart=cart,
        verbose=0,
        parse_arg=False,
    )


def _functions_on_nuclei(mol: gto.Mole) -> Indices:
    """How many each has. Ghosts do not count."""
    first, last = mol.aoslice_by_atom()[mol.atom_charges() > 0, 2:].T
    return last - first


def is_minimal(mol: gto.Mole) -> bool:
    """Whether any atom has no more functions than in STO-3G."""
    minimal = in_basis(mol, lambda element: gto.basis.load("sto-3g", element), mol.cart)
    return bool((_functions_on_nuclei(mol) <= _functions_on_nuclei(minimal)).any())


def _least_exponents(mol: gto.Mole) -> Array:
    """That of each nucleus: among its s functions up to beryllium, and else its p functions."""
    least = np.full(mol.natm, np.inf)
    for shell in range(mol.nbas):
        atom = mol.bas_atom(shell)
        if mol.bas_angular(shell) == int(mol.atom_charge(atom) > 4):
            least[atom] = min(least[atom], mol.bas_exp(shell).min())
    return least[mol.atom_charges() > 0]


def is_diffuse(mol: gto.Mole) -> bool:
    """Whether any atom has functions for an anion."""
    usual = _least_exponents(in_basis(mol, further))
    return bool((_least_exponents(mol) < _DIFFUSE * usual).any())
