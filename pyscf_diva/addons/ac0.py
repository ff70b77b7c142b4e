"""``diva.AC0``: electron pairs, and the correlation between them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import count
from typing import Any, NoReturn

import numpy as np
from pyscf import gto, lib, scf
from pyscf.lib import logger

from pyscf_diva import functionals
from pyscf_diva.ac0.energy import correlation
from pyscf_diva.ac0.recoupling import recoupling
from pyscf_diva.addons.nearby import TOLERANCES
from pyscf_diva.addons.scanner import Geometry
from pyscf_diva.broken_bonds import is_broken
from pyscf_diva.functionals import AnyFunctional, PairFunctional, ValencePairs
from pyscf_diva.hamiltonian.atoms import inner_orbitals
from pyscf_diva.hamiltonian.derivatives import refuse_fixed_nuclei
from pyscf_diva.hamiltonian.frozen import checked_frozen
from pyscf_diva.hamiltonian.mean_field import MeanField, has_atoms, molecule_of
from pyscf_diva.method import DIVA, Start, check_options, results_if_any, solution_of
from pyscf_diva.progress import Progress
from pyscf_diva.results import Solution
from pyscf_diva.results.groups import groups_of
from pyscf_diva.run.settings import check_limits
from pyscf_diva.threads import threads_for

# A curvature of H⁰ below this, in Eh, is no rounding error: the reference is not its ground state.
_UNSTABLE = -1e-4
# Two sites are no neighbours if their hopping is below this, relative to the energy scale.
_NO_HOPPING = 1e-8
# Elements of h may differ by this much, relative to the energy scale: a field of 1e-6 must show.
_SAME_HCORE = 1e-9


def _refuse_other_functionals(functional: AnyFunctional) -> None:
    if not (isinstance(functional, PairFunctional) and functional.name == "pnof5"):
        raise ValueError(
            f"AC0 cannot take {functionals.name_of(functional)}: any functional but PNOF5 has its "
            "own correlation between pairs, which would count twice. Pass the mean field, as in "
            'diva.AC0(mf), or diva.DIVA(mf, "pnof5").'
        )


def _has_rival_coverings(solution: Solution) -> bool:
    """Whether open pairs lie on a lattice that is no chain, which they can cover in many ways."""
    results = solution.results
    hamiltonian = solution.hamiltonian
    if hamiltonian.onsite is None:
        return False
    hopping = abs(hamiltonian.hcore[0]) * (1 - np.eye(len(hamiltonian.onsite)))
    neighbours = (hopping > _NO_HOPPING * hamiltonian.scale).sum(axis=1)
    paired = results.mo_occ[[column for pair in results.pairs or [] for column in pair]]
    return bool(neighbours.max() > 2 and is_broken(np.minimum(paired, 2 - paired)).any())


def _present_solution(reference: DIVA) -> Solution | None:
    """None if it has no results for the mean field as that is now."""
    if results_if_any(reference) is None:
        return None
    try:
        solution = solution_of(reference)
    except ValueError:  # a fault of the mean field itself comes up again in the new run
        return None
    return solution if solution.has_same_hcore(_SAME_HCORE, rounding=1e-12) else None


def _needing_a_density(name: str) -> Callable[..., NoReturn]:
    """Stands in for the method of ``DIVA`` with this name."""

    def refuse(self: AC0, *args: Any, **kwargs: Any) -> NoReturn:
        """AC0 has none. The error says why, and what has one."""
        raise NotImplementedError(
            f"AC0 has no {name}: it only corrects the energy, and has no density matrix. "
            f'diva.DIVA(mf, "cumulant") has one. reference.{name}() answers for the pairs alone, '
            "without the correlation between them."
        )

    return refuse


class AC0(lib.StreamObject):
    """Electron pairs (PNOF5), and the correlation between them by the adiabatic connection.

    It scales as MP2 does, and is MP2 where there are no pairs. Unlike MP2, it lets bonds break.

    Args:
        source: A mean field, or a PNOF5 calculation with any number of pairs and weak orbitals.
            For a mean field, the reference gives each valence pair one weak orbital.
        frozen: Sets the option of that name.

    Options:
        frozen: The number of core orbitals that AC0 leaves out, or a list of the reference's
            orbitals, doubly occupied or empty. They still relax in the reference.
        recoupling: Whether to add this program's term for spins that align as several bonds
            break. Default True.
        reference: The ``DIVA`` calculation of the pairs. Set its options before the run. It is
            run unless it has results for the present Hamiltonian.
        verbose, stdout, max_memory: As in PySCF. A reference that was made from a mean field
            takes them too, unless it has been given its own.

    Results:
        e_tot: The energy, in Eh.
        e_corr: All that is added to ``reference.e_tot``.
        e_recoupling: The part of that which is the recoupling.
        converged: Whether the reference has converged.
        mol: The molecule.

    Examples:
        >>> mol = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="cc-pvdz", verbose=0)
        >>> calc = diva.AC0(mol.RHF()).run()
        >>> round(calc.reference.e_tot, 5), round(calc.e_tot, 5)
        (-1.14687, -1.15981)
    """

    frozen: int | Sequence[int] | None = None
    recoupling = True

    _keys = frozenset(
        {"frozen", "recoupling", "reference", "max_memory"}
        | {"e_tot", "e_corr", "e_recoupling", "converged"}
    )

    def __init__(self, source: MeanField | DIVA, frozen: int | Sequence[int] | None = None) -> None:
        self._has_own_reference = not isinstance(source, DIVA)
        if isinstance(source, DIVA):
            self.reference = source
            _refuse_other_functionals(self._functional())
        elif isinstance(source, scf.hf.SCF):
            # AC0 is of first order in the error of the orbitals.
            self.reference = DIVA(source, ValencePairs()).set(**TOLERANCES)
        else:
            raise TypeError(
                f"AC0 takes a PySCF mean field or a PNOF5 calculation, not a "
                f"{type(source).__name__}. Pass mol.RHF(), for example."
            )
        self.verbose = source.verbose
        self.stdout = source.stdout
        self.max_memory = source.max_memory
        if frozen is not None:
            checked_frozen(frozen)
            self.frozen = frozen
        self._forget()

    def _forget(self) -> None:
        self.e_tot: float | None = None
        self.e_corr: float | None = None
        self.e_recoupling: float | None = None
        self.converged = False

    def _functional(self) -> AnyFunctional:
        results = results_if_any(self.reference)
        return results.functional if results else functionals.resolve(self.reference.functional)

    def __repr__(self) -> str:
        name = type(self).__name__
        if self.e_tot is None:
            return f"<{name}: not run>"
        return f"<{name}: e_tot = {self.e_tot:.8f}, {'' if self.converged else 'not '}converged>"

    @property
    def mol(self) -> gto.Mole:
        """The molecule of the reference."""
        return self.reference.mol

    @mol.setter
    def mol(self, mol: gto.Mole) -> None:
        if mol is not self.mol:
            self.reset(mol)

    @property
    def _scf(self) -> MeanField:
        return self.reference._scf

    def set_frozen(self) -> AC0:
        """Freeze the chemical core, as PySCF's MP2 does, and return the calculation."""
        self.frozen = self.reference.copy().set_frozen().frozen
        return self

    def check_sanity(self) -> AC0:
        """Report a misspelt option, at any verbosity, and refuse a wrong limit."""
        check_options(self)
        return self

    def dump_flags(self, verbose: int | None = None) -> AC0:
        """Log the options, if ``verbose`` or the option of that name is 4 or more."""
        log = logger.new_logger(self, verbose)
        log.info("\n******** %s ********", type(self))
        log.info("reference = %r", self._functional())
        log.info("frozen = %s", self.frozen)
        log.info("recoupling = %s", self.recoupling)
        log.info("max_memory %d MB", self.max_memory)
        return self

    def _prepare_reference(self) -> None:
        """Check the options, and pass on what an own reference needs of them."""
        check_limits(self)
        frozen = checked_frozen(self.frozen)
        if self.recoupling not in (True, False):
            raise TypeError(f"recoupling must be True or False, not {self.recoupling!r}.")
        _refuse_other_functionals(self._functional())
        if not self._has_own_reference:
            return
        reference = self.reference
        for name in ("verbose", "stdout", "max_memory"):
            if getattr(reference, name) == getattr(self._scf, name):
                setattr(reference, name, getattr(self, name))
        if isinstance(reference.functional, ValencePairs):
            columns = range(frozen) if isinstance(frozen, int) else frozen or []
            # So many of the lowest orbitals are all frozen, and can belong to no pair.
            lowest = next(column for column in count() if column not in columns)
            core = inner_orbitals(molecule_of(self._scf)).sum() if has_atoms(self._scf) else 0
            functional = ValencePairs(unpaired=lowest if lowest > core else 0)
            if repr(functional) != repr(reference.functional):
                reference.set(functional=functional).reset()

    def _solve_reference(self, start: AC0 | Start | None) -> Solution:
        """Run it, unless it has ended for the present Hamiltonian and there is no ``start``."""
        reference = self.reference
        results = results_if_any(reference)
        solution = _present_solution(reference) if start is None else None
        was_interrupted = reference.stop_reason == "interrupted"
        must_go_on = was_interrupted or (self._has_own_reference and not reference.converged)
        if solution is not None and not must_go_on:
            return solution
        if results is not None and not self._has_own_reference:  # the user's results are kept
            self.reference = reference.copy().set(functional=results.functional)
        if start is not None:
            self.reference.kernel(start=start.reference if isinstance(start, AC0) else start)
        elif solution is not None:
            self.reference.kernel(reference.make_rdm1())
        else:
            self.reference.kernel()
        return solution_of(self.reference)

    def run(self, *args: Any, start: AC0 | Start | None = None, **options: Any) -> AC0:
        """Set these options, call ``kernel`` with the rest, and return the calculation."""
        self.set(**options)
        self.kernel(*args, **({} if start is None else {"start": start}))
        return self

    def kernel(self, start: AC0 | Start | None = None) -> float:
        """Run the reference if need be, and add the correlation between its pairs.

        Args:
            start: A minimum for the reference to stay on: a finished ``AC0``, or any start that
                ``DIVA.kernel`` takes.

        Returns:
            ``e_tot``. The other results are on the calculation.
        """
        clock = logger.process_clock(), logger.perf_counter()
        self.check_sanity()
        self._prepare_reference()
        self.dump_flags()
        self._forget()
        solution = self._solve_reference(start)
        log = logger.new_logger(self)
        progress = Progress(log)
        with threads_for(self.mol.nao):
            if solution.hamiltonian.solvent:
                log.note("AC0 keeps the solvent's field fixed, as the reference has left it.")
            groups = groups_of(solution, checked_frozen(self.frozen), self.max_memory)
            found = correlation(
                groups, lambda done, total: progress.show_progress(f"{done} of {total} groups")
            )
        if found.lowest_curvature < _UNSTABLE * solution.hamiltonian.scale:
            log.warn(
                "AC0 is unsure: between two groups of orbitals, the reference has an excitation of "
                "negative energy, which is left out. Try reference.searches, or to_casscf()."
            )
        if _has_rival_coverings(solution):
            log.warn(
                "AC0 is unreliable on this lattice: its pairs can cover it in many ways, and it "
                "follows one. The energy can depend on the order of the sites, and lie above "
                'UHF. Take diva.DIVA(mf, "cumulant").'
            )
        self.e_recoupling = recoupling(groups) if self.recoupling else 0.0
        self.e_corr = found.energy + self.e_recoupling
        self.e_tot = solution.results.e_tot + self.e_corr
        self.converged = solution.results.converged
        logger.timer(self, "AC0", *clock)
        self._finalize()
        return self.e_tot

    def _finalize(self) -> None:
        if not self.converged:
            logger.warn(
                self,
                "AC0 not converged, since its reference is not. Raise reference.max_cycle, and "
                "call reference.kernel() and kernel() again.",
            )
        logger.note(
            self,
            "%s AC0 energy = %.15g  E_corr = %.10g  E_recoupling = %.10g",
            "converged" if self.converged else "unconverged",
            self.e_tot,
            self.e_corr,
            self.e_recoupling,
        )

    def reset(self, mol: gto.Mole | None = None) -> AC0:
        """Forget the results, and go on with a copy of the reference that has none, for ``mol``."""
        self.reference = self.reference.copy().reset(mol)
        self._forget()
        return self

    def as_scanner(self) -> Any:
        """A copy that can be called with a geometry, and returns the energy.

        Its reference follows its last minimum, as ``DIVA``'s scanner does.
        """
        if isinstance(self, _Scanner):
            return self
        name = type(self).__name__ + _Scanner.__name_mixin__
        return lib.set_class(_Scanner(self), (_Scanner, type(self)), name)

    def nuc_grad_method(self) -> Any:
        """PySCF's gradient by finite differences, at six runs for each atom.

        AC0 has no analytic forces. This one serves a geometry optimiser too.
        """
        refuse_fixed_nuclei(self._scf, "A nuclear gradient")
        try:
            from pyscf.tools import finite_diff
        except ImportError as error:
            raise NotImplementedError(
                "AC0 has no analytic forces, and this PySCF has no tools.finite_diff. Upgrade it, "
                "or optimise the geometry with the reference."
            ) from error
        return finite_diff.Gradients(self)

    Gradients = nuc_grad_method

    def Hessian(self) -> NoReturn:
        """AC0 has none. The error says why, and what has one."""
        raise NotImplementedError(
            "AC0 has no Hessian: it has no analytic forces, and its energy has a kink wherever two "
            'pairs have the same occupation. Take diva.DIVA(mf, "cumulant") for frequencies.'
        )

    make_rdm1 = _needing_a_density("make_rdm1")
    make_rdm2 = _needing_a_density("make_rdm2")
    analyze = _needing_a_density("analyze")
    dip_moment = _needing_a_density("dip_moment")
    quad_moment = _needing_a_density("quad_moment")
    mulliken_pop = _needing_a_density("mulliken_pop")
    polarizability = _needing_a_density("polarizability")
    ekt = _needing_a_density("ekt")


class _Scanner(lib.SinglePointScanner):
    def __init__(self, calc: AC0) -> None:
        self.__dict__.update(vars(calc))
        self.reference = calc.reference.copy().as_scanner()

    def __call__(self: Any, mol_or_geom: Geometry, **kwargs: Any) -> float:
        self._forget()
        self._prepare_reference()
        if isinstance(kwargs.get("start"), AC0):
            kwargs["start"] = kwargs["start"].reference
        self.reference(mol_or_geom, **kwargs)
        return float(self.kernel())


def prepared_reference(calc: AC0) -> DIVA:
    """A copy of its reference, with the options that a run of ``calc`` would give it."""
    copy = calc.copy().reset()
    copy._prepare_reference()
    return copy.reference
