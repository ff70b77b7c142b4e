"""Lets ``mcscf.CASSCF(calc, ...)``, AVAS, FCIDUMP, molden and NAOs take a calculation itself.

This is the only place that changes anything in PySCF. Those functions choose their way by the
class of their argument, so no attributes of ours could serve them. Each is redirected in place,
and stays the same object with the same name and signature. So every alias and earlier import of
it still pickles, and any other argument passes untouched.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from types import FunctionType
from typing import Any, NoReturn

from pyscf import mcscf, scf
from pyscf.lo import nao, orth
from pyscf.mcscf import avas
from pyscf.tools import fcidump, molden

from pyscf_diva.addons.handover import NaturalDeterminant, to_rhf, unmarked
from pyscf_diva.hamiltonian.mean_field import detached, has_atoms, has_k_points
from pyscf_diva.method import DIVA, results_of, solution_of

# What the tools ask of a mean field, if they were reached in another way.
_OF_MEAN_FIELDS = ("get_hcore", "get_ovlp", "get_jk", "get_wfnsym", "energy_nuc", "_eri")
# What CCSD, MP2, CISD, ADC and TDA call first.
_FIRST_CALLS = ("istype", "remove_soscf")


def _for_casci(value: Any) -> Any:
    return to_rhf(value).set(chkfile=value.chkfile) if isinstance(value, DIVA) else value


def _for_casscf(value: Any) -> Any:
    """It optimises the orbitals, so its forces and its scanner are right."""
    value = _for_casci(value)
    return unmarked(value) if isinstance(value, NaturalDeterminant) else value


def _for_fcidump(value: Any) -> Any:
    if isinstance(value, DIVA) and not solution_of(value).hamiltonian.integrals.can_be_dumped:
        raise NotImplementedError(
            "fcidump.from_scf would not find this mean field's own interaction. Transform it "
            "with calc.mo_coeff, and call fcidump.from_integrals(path, h1, eri, norb, nelec)."
        )
    return _for_casci(value)


def _for_molden(value: Any) -> Any:
    """It keeps the fractional occupations, and needs only to be told of two spins."""
    if isinstance(value, DIVA) and has_k_points(value._scf):
        raise NotImplementedError("A molden file holds no k-points. Run a supercell at Γ.")
    if not isinstance(value, DIVA) or results_of(value).mo_coeff.ndim == 2:
        return value
    mf = detached(value._scf).view(scf.uhf.UHF)
    return mf.set(
        mol=value.mol, mo_coeff=value.mo_coeff, mo_occ=value.mo_occ, mo_energy=value.mo_energy
    )


def _for_atomic_orbitals(value: Any) -> Any:
    """They need the molecule, and the density of both spins together."""
    if not isinstance(value, DIVA):
        return value
    if has_k_points(value._scf) or not has_atoms(value._scf):
        raise NotImplementedError("Atomic orbitals need atoms, and no k-points. Use oao_coeff.")
    mf = scf.hf.RHF(value.mol)
    dm = value.make_rdm1()
    mf.make_rdm1 = lambda: dm.reshape(-1, *dm.shape[-2:]).sum(axis=0)
    return mf


def _forward(*args: Any, _redirected_by_diva: Callable[..., Any], **kwargs: Any) -> Any:
    return _redirected_by_diva(*args, **kwargs)


def _redirect(function: Any, exchange: Callable[[Any], Any]) -> None:
    """From now on, ``function`` sees ``exchange`` of each of its arguments."""
    original = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    original.__kwdefaults__ = function.__kwdefaults__

    def redirected(*args: Any, **kwargs: Any) -> Any:
        keywords = {name: exchange(value) for name, value in kwargs.items()}
        return original(*map(exchange, args), **keywords)

    function.__signature__ = inspect.signature(function)
    function.__wrapped__ = original
    function.__code__ = _forward.__code__
    function.__kwdefaults__ = {"_redirected_by_diva": redirected}


def _refuse_as_mean_field(*args: Any) -> NoReturn:
    raise TypeError(
        "This method of PySCF takes a mean field, and a DIVA calculation is none. Pass the mean "
        "field itself, mf. For CCSD in our natural orbitals, pass calc.to_rhf(), which is wrong "
        "for what needs canonical orbitals, such as TDA."
    )


def _missing_attribute(calc: DIVA, name: str) -> Any:
    if name in _FIRST_CALLS:
        return _refuse_as_mean_field
    if name in _OF_MEAN_FIELDS:
        raise AttributeError(f"DIVA is no mean field, and has no {name}. Pass calc.to_rhf().")
    return object.__getattribute__(calc, name)


for _function in (mcscf.CASCI, mcscf.DFCASCI, mcscf.UCASCI, avas.AVAS.__init__):
    _redirect(_function, _for_casci)
for _function in (mcscf.CASSCF, mcscf.DFCASSCF, mcscf.UCASSCF):
    _redirect(_function, _for_casscf)
for _function in (orth.orth_ao, nao.nao):
    _redirect(_function, _for_atomic_orbitals)
_redirect(fcidump.from_scf, _for_fcidump)
_redirect(molden.dump_scf, _for_molden)
DIVA.__getattr__ = _missing_attribute
