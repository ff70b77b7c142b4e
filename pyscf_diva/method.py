"""The DIVA class: options in, results out, in the manner of PySCF's own methods."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyscf import gto, lib, scf
from pyscf.data import elements
from pyscf.lib import logger

from pyscf_diva import functionals
from pyscf_diva.density import Array, unstack
from pyscf_diva.hamiltonian import Hamiltonian, read
from pyscf_diva.hamiltonian.basis import NO_SITES
from pyscf_diva.hamiltonian.canonical import refuse_chosen_orbitals
from pyscf_diva.hamiltonian.frozen import checked_choice, checked_frozen
from pyscf_diva.hamiltonian.geometry import moved
from pyscf_diva.hamiltonian.mean_field import (
    MeanField,
    detached,
    has_chosen_irreps,
    has_k_points,
    is_model,
    molecule_of,
    refuse_periodic,
    refuse_unsupported,
    without_newton,
)
from pyscf_diva.hamiltonian.orbitals import checked_orbitals
from pyscf_diva.hamiltonian.reader import refuse_at_once
from pyscf_diva.progress import Progress
from pyscf_diva.records import (
    Analysis,
    Cycle,
    Interpolation,
    Ionisation,
    PseudoKohnSham,
    SiteFunctional,
    StopReason,
)
from pyscf_diva.results import (
    Results,
    Solution,
    analysis,
    chkfile,
    density_matrices,
    ionisation,
    kinds,
    old_pickles,
)
from pyscf_diva.results.natural_orbitals import irrep_ids
from pyscf_diva.results.per_cell import of_supercell
from pyscf_diva.results.results import SHOWN, pseudo_kohn_sham
from pyscf_diva.run import driver, origin, settings, summary, workbench
from pyscf_diva.solvers.pks import Ensemble
from pyscf_diva.threads import threads_for


class DIVA(lib.StreamObject):
    """Reduced density matrix functional theory (RDMFT), on top of a PySCF mean field.

    DIVA is the density-matrix interpolation variational ansatz. Below, nao is the number of
    atomic orbitals or lattice sites, and nmo that of the natural orbitals. Energies are in Eh.

    Args:
        mf: An RHF, ROHF or UHF object, or a Kohn–Sham one, of a molecule or a crystal. It is run
            if it has not run, and otherwise stays as it is.
        functional, algorithm, frozen: Set the options of these names.
        mo_coeff: The orbitals that ``frozen`` counts, in place of those of ``mf``, such as MP2's
            natural orbitals. As in PySCF's CCSD, ``mf.mo_occ`` says which are occupied.

    Options:
        functional: "cumulant" (the most accurate), "muller" (the default), "odc12", "gnof",
            "gnofm", "pnof5", "pnof7", "pnof7s", "hf", "ca", "cga", "gu", "bbc1", "bbc2", "ml",
            "ml-sic", "range-separated", "tows-pastor", or an instance of ``Power``,
            ``PairFunctional``, ``RangeSeparated`` or your own class.
        algorithm: For a functional of the density matrix: "soft" (the default), "multi", "mono",
            or "scaling", which only scales the off-diagonal elements of the SCF density.
        trial: Where trial matrices come from: "model" (the default), or the paper's "ray".
        init_potential: The first potential of "soft": "direct" (the default), the paper's "scf",
            or an array of the shape (nao,).
        frozen: The number of frozen core orbitals of ``mf``, or a list of frozen orbitals.
        conv_tol: For the change of the energy. Default 1e-8.
        conv_tol_dm: For the change of the density matrix. Default 1e-5.
        conv_tol_gap: For ``gap``. Default 1e-4.
        max_cycle: Limits the cycles of each search. Default 200.
        searches: How many minimisations an energy with several minima gets. 1 is the quickest.
            The default, None, chooses by the functional and the system.
        executor: A ``concurrent.futures`` executor, for the searches of a functional of the
            orbitals or of amplitudes. The result is the same as without.
        callback: Is called with the record of each cycle.
        step_callback: Is called with the record of each step.
        chkfile: Where results are saved. The default is that of ``mf``, and None saves nothing.
        verbose: 3 logs the result, and 4 every step. The default is that of ``mf``.
        stdout: Where the log goes.
        max_memory: In MB. What needs more is refused. The default is that of ``mf``.

    Results:
        Occupations are summed over spin. From UHF or ROHF, all but the functionals of the orbitals
        put a spin axis before each array instead, as UHF does. With k-points, energies are per
        cell, and the orbitals have a k axis after that.

        e_tot: The energy.
        e_corr: ``e_tot`` less the Hartree–Fock energy of the mean field's density.
        converged: Whether all three tolerances hold.
        stop_reason: "converged", "max_cycle", "jammed" or "interrupted".
        gap: How far the result is from a stationary point, where it is zero.
        e_lower_bound: A proven bound on the minimum, if the energy is convex. Else None.
        cycles: Their number.
        history: A list with the record of each cycle.
        minima: The energy at which each search ended, ascending.
        jk_builds: How many times J and K were built.
        mol: The molecule of the results.
        mo_coeff, natural_orbitals: In the AO basis, of the shape (nao, nmo).
        mo_occ, natural_occupations: Descending, of the shape (nmo,).
        mo_energy: Each Fock level, or for a functional of the density matrix ∂E/∂n.
        orbsym: The irrep ID of each orbital, or None if they have no symmetry.
        pairs: For a pair functional, the columns of ``mo_coeff`` in each pair. Else None.
        oao_coeff: The Löwdin orbitals, which serve as sites, of the shape (nao, nao).
        site_occ: Their occupations, of the shape (nao,).
        v_hxc: The potential on them that gives ``site_occ`` without interaction.
        pks: That pseudo Kohn–Sham system, with its own mo_energy, mo_coeff and mo_occ.
        mu: The chemical potential, which is its highest occupied level.
        v_xc: ``v_hxc`` less its Hartree part, on a Hubbard lattice. Else None.
        double_occupation: <n↑ n↓> of each site, on a Hubbard lattice. Else None.
        weights, trial_matrices: With "multi", the density matrix is their weighted sum.

    Examples:
        >>> mf = gto.M(atom="H 0 0 0; H 0 0 1", basis="6-31g", verbose=0).RHF().run()
        >>> calc = diva.DIVA(mf, functional="gnof").run()
        >>> calc
        <DIVA gnof: e_tot = -1.12677835, converged>
        >>> calc.natural_occupations.round(3).tolist()
        [1.944, 0.053, 0.003, 0.0]
    """

    functional: functionals.Choice = "muller"
    algorithm = "soft"
    trial = "model"
    init_potential: str | Array = "direct"
    frozen: int | Sequence[int] | None = None
    conv_tol = settings.Options.conv_tol
    conv_tol_dm = settings.Options.conv_tol_dm
    conv_tol_gap = settings.Options.conv_tol_gap
    max_cycle = settings.Options.max_cycle
    searches: int | None = None
    executor: Executor | None = None
    callback: Callable[[Cycle], object] | None = None
    step_callback: Callable[[Cycle], object] | None = None

    e_tot: float | None
    e_corr: float | None
    converged: bool
    stop_reason: StopReason | None
    cycles: int
    gap: float | None
    e_lower_bound: float | None
    mu: float | Array | None
    mo_coeff: Array | None
    mo_occ: Array | None
    mo_energy: Array | None
    oao_coeff: Array | None
    site_occ: Array | None
    double_occupation: Array | None
    weights: Array | None
    trial_matrices: Array | None
    minima: Array | None = None
    pairs: list[list[int]] | None = None
    history: list[Cycle]
    jk_builds: int

    # The modules that stand on top of this class add these methods.
    nuc_grad_method: ClassVar[Callable[..., Any]]
    Gradients: ClassVar[Callable[..., Any]]
    Hessian: ClassVar[Callable[..., Any]]
    as_scanner: ClassVar[Callable[..., Any]]
    to_rhf: ClassVar[Callable[..., MeanField]]
    to_casscf: ClassVar[Callable[..., Any]]
    polarizability: ClassVar[Callable[..., Array]]
    Excitations: ClassVar[Callable[..., Any]]
    spin_square: ClassVar[Callable[..., tuple[float, float]]]
    correlations: ClassVar[Callable[..., Any]]
    best_estimate: ClassVar[Callable[..., Any]]
    kohn_sham: ClassVar[Callable[..., Any]]
    triples: ClassVar[Callable[..., float]]
    _with_k_points: ClassVar[type[DIVA]]

    _keys = frozenset({*settings.NAMES, *SHOWN})
    # Whether this kind of mean field has already passed ``review``.
    _reviewed = False
    # The keyword ``mo_coeff``. The attribute of that name is a result.
    _chosen_orbitals: Array | None = None
    # Whether ``_scf`` is known to hold the orbitals of its own SCF.
    _has_own_orbitals = False

    def __init__(
        self,
        mf: MeanField,
        functional: functionals.Choice | None = None,
        algorithm: str | None = None,
        frozen: int | Sequence[int] | None = None,
        mo_coeff: ArrayLike | None = None,
    ) -> None:
        refuse_unsupported(mf)
        if has_k_points(mf) and not isinstance(self, self._with_k_points):
            bases = (type(self), self._with_k_points)
            self.__class__ = bases[1] if type(self) is DIVA else lib.make_class(bases)
        self._scf = mf
        self.verbose = mf.verbose
        self.stdout = mf.stdout
        self.max_memory = mf.max_memory
        self.chkfile = getattr(mf, "chkfile", None)
        if functional is not None:
            functionals.resolve(functional)
            self.functional = functional
        if algorithm is not None:
            settings.check_choice("algorithm", algorithm)
            self.algorithm = algorithm
        if frozen is not None:
            self.frozen = frozen
        if mo_coeff is not None:
            self._choose_orbitals(mo_coeff)
        self._adopt(None)

    def _choose_orbitals(self, mo_coeff: ArrayLike) -> None:
        if has_k_points(self._scf):
            raise NotImplementedError("mo_coeff is for frozen, which does not take k-points.")
        self._chosen_orbitals = checked_choice(mo_coeff, detached(self._scf).get_ovlp())

    def _adopt(self, results: Results | None) -> None:
        """Show these results, or none, as attributes."""
        self._results = results
        self._mol = molecule_of(self._scf)
        if results is None:
            self.set(**dict.fromkeys(SHOWN))
            self.set(converged=False, cycles=0, jk_builds=0, history=[])
        else:
            self.set(**{name: getattr(results, name) for name in SHOWN})

    def __repr__(self) -> str:
        name = type(self).__name__
        results = self._results
        if results is None:
            return f"<{name} {self.functional}: not run>"
        state = "converged" if results.converged else f"not converged ({results.stop_reason})"
        functional = functionals.name_of(results.functional)
        return f"<{name} {functional}: e_tot = {results.e_tot:.8f}, {state}>"

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves the executor behind, as it does the output stream."""
        return {**super().__getstate__(), "executor": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if self._results is not None:
            self._results = old_pickles.upgraded(self._results)

    def _pks_ensemble(self) -> Ensemble | None:
        """The pKS system, which is built when it is first asked for."""
        results = self._results
        if results is None:
            return None
        if results.pks_inversion is None:
            logger.warn(self, "v_hxc is None: %s", NO_SITES)
            return None
        ensemble = results.pks_ensemble
        if ensemble is None:
            ensemble = results.pks_inversion.solve(Progress(logger.new_logger(self)).show_progress)
            self._results = replace(results, pks_ensemble=ensemble)
        if not ensemble.converged:
            logger.warn(self, "v_hxc is not converged: its pKS system misses site_occ.")
        return ensemble

    @property
    def mol(self) -> gto.Mole:
        """The molecule of the results, and before there are any, that of the mean field."""
        return self._mol if self._results else molecule_of(self._scf)

    @mol.setter
    def mol(self, mol: gto.Mole) -> None:
        if mol is not self.mol:
            self.reset(mol)

    @property
    def natural_orbitals(self) -> Array | None:
        """A second name for ``mo_coeff``."""
        return self.mo_coeff

    @property
    def natural_occupations(self) -> Array | None:
        """A second name for ``mo_occ``."""
        return self.mo_occ

    @property
    def orbsym(self) -> NDArray[np.intp] | None:
        """The irrep ID of each orbital, as in PySCF. None if they have no symmetry."""
        return None if self.mo_coeff is None else irrep_ids(self.mol, np.asarray(self.mo_coeff))

    @property
    def pks(self) -> PseudoKohnSham | None:
        """The pseudo Kohn–Sham system, which has the occupations ``site_occ``."""
        ensemble = self._pks_ensemble()
        if ensemble is None or self.oao_coeff is None:
            return None
        return pseudo_kohn_sham(ensemble, self.oao_coeff)

    @property
    def v_hxc(self) -> Array | None:
        """The pKS Hamiltonian is h + diag(v_hxc), in the Löwdin basis."""
        ensemble = self._pks_ensemble()
        return None if ensemble is None else unstack(ensemble.potential)

    @property
    def v_xc(self) -> Array | None:
        """v_hxc − U n/2, with n summed over spin. None unless the interaction is on-site."""
        results = self._results
        if results is None or results.onsite is None or results.site_occ is None:
            return None
        total = np.atleast_2d(results.site_occ).sum(axis=0)
        return self.v_hxc - results.onsite * total / 2

    def set_frozen(self) -> DIVA:
        """Freeze the chemical core, as PySCF's MP2 does, and return the calculation."""
        if is_model(self._scf):
            raise NotImplementedError("A model has no chemical core. Set frozen to a number.")
        self.frozen = int(elements.chemcore(self.mol))
        return self

    def check_sanity(self) -> DIVA:
        """Report a misspelt option, at any verbosity, and refuse a wrong limit."""
        check_options(self)
        return self

    def dump_flags(self, verbose: int | None = None) -> DIVA:
        """Log the options, if ``verbose`` or the option of that name is 4 or more."""
        log = logger.new_logger(self, verbose)
        log.info("\n******** %s ********", type(self))
        for name in settings.NAMES:
            if not name.endswith("callback"):
                log.info("%s = %s", name, getattr(self, name))
        log.info("max_memory %d MB", self.max_memory)
        return self

    def _origin(
        self, dm0: ArrayLike | None, start: Start | None
    ) -> Callable[[Hamiltonian], origin.Origin]:
        """What needs no Hamiltonian is checked at once, before any SCF runs."""
        if start is None:
            return lambda hamiltonian: origin.from_guess(
                dm0, self._results and of_supercell(self._results)
            )
        if dm0 is not None:
            raise ValueError("kernel takes dm0 or start, but not both. Leave one out.")
        if self.algorithm == "scaling":
            raise ValueError('algorithm="scaling" has no minimum to follow. Pass dm0, not start.')
        if isinstance(start, DIVA):
            if start._results is None:
                raise ValueError(
                    "start has not run, so it has no minimum. Call its kernel() first."
                )
            return partial(origin.from_results, of_supercell(start._results), start.mol)
        if isinstance(start, scf.hf.SCF):
            options_of(self).functional.refuse_to_keep_a_state()
            return partial(origin.from_mean_field, start)
        if isinstance(start, (tuple, list)) and len(start) == 2:
            return partial(origin.from_orbitals, start[0], start[1])
        raise TypeError(
            f"start must be a finished DIVA calculation, a mean field or (mo_coeff, pairs), not a "
            f"{type(start).__name__}. A density matrix goes into dm0."
        )

    def run(self, *args: Any, start: Start | None = None, **options: Any) -> DIVA:
        """Set these options, call ``kernel`` with the rest, and return the calculation."""
        self.set(**options)
        if start is None:
            self.kernel(*args)
        else:
            self.kernel(*args, start=start)  # type: ignore[misc]
        return self

    def kernel(self, dm0: ArrayLike | None = None, start: Start | None = None) -> float:
        """Minimise the energy.

        Args:
            dm0: A guess at the density matrix in the AO basis, of the shape (nao, nao) or
                (2, nao, nao). By default the mean field's, and on a lattice of equivalent sites
                the symmetric state without interaction.
            start: A minimum to stay on, in place of ``dm0``. It is a finished calculation of this
                molecule, for another geometry, field or functional, or ``(mo_coeff, pairs)`` in
                the form of those results. There is one search, unless ``searches`` asks for more.
                For "cumulant" and "odc12" it may be a mean field, whose state is then kept.

        Returns:
            ``e_tot``. The other results are on the calculation.
        """
        clock = logger.process_clock(), logger.perf_counter()
        self.check_sanity()
        if self._results is None and self.mo_coeff is not None and checked_frozen(self.frozen):
            self._choose_orbitals(self.mo_coeff)  # it was set as an option, as PySCF allows
        options = options_of(self)
        options.warn_unused()
        options.functional.refuse_unfit(self._scf)
        origin_for = self._origin(dm0, start)
        self.dump_flags()
        log = logger.new_logger(self)
        with threads_for(molecule_of(self._scf).nao):
            hamiltonian = read(self._scf, self.max_memory, reserve=options.refuse_too_large)
            driver.run(
                hamiltonian, options, origin_for(hamiltonian), log, self._adopt, self._reviewed
            )
        logger.timer(self, "DIVA", *clock)
        self._finalize()
        return results_of(self).e_tot

    def _finalize(self) -> None:
        log = logger.new_logger(self)
        summary.log_result(results_of(self), options_of(self), log)
        summary.log_spin(results_of(self), self._scf, log)

    def reset(self, mol: gto.Mole | None = None) -> DIVA:
        """Forget the results. With ``mol``, go over to a copy of the mean field for it."""
        if mol is not None:
            refuse_to_move(self, "Another geometry")
            self._scf = moved(self._scf, mol)
            self._chosen_orbitals = None
        self._adopt(None)
        return self

    def update_from_chk(self, path: str | os.PathLike[str] | None = None) -> DIVA:
        """Load saved results. ``kernel(make_rdm1())`` goes on from them.

        Args:
            path: The file, by default ``chkfile``. It must belong to this mean field's system.

        Returns:
            The calculation. Of its options only ``frozen`` is set from the file.
        """
        settings.check_limits(self)
        own = functionals.resolve(self.functional)
        path = path or self.chkfile
        if not path:
            raise ValueError("There is no chkfile. Pass its path.")
        results = chkfile.load(os.fspath(path), detached(self._scf), own)
        if results.functional is not own:
            logger.warn(
                self,
                "The chkfile holds results of another functional (%r), but kernel() would use %r.",
                results.functional,
                self.functional,
            )
        if results.algorithm == "scaling" and self.algorithm != "scaling":
            logger.warn(self, 'The chkfile holds results of "scaling", not the minimum.')
        if checked_frozen(self.frozen) != results.frozen.option:
            logger.note(self, "frozen is now %s, as in the chkfile.", results.frozen.option)
            self.frozen = results.frozen.option
        self._adopt(results)
        return self

    def make_rdm1(self, mo_coeff: Any = None, mo_occ: Any = None, ao_repr: bool = True) -> Array:
        """The one-particle density matrix.

        Args:
            mo_coeff, mo_occ: Stand in for those of the results. A lone truth value is
                ``ao_repr``, as in PySCF's correlated methods.
            ao_repr: Whether it is in the AO basis, or in that of ``mo_coeff``.

        Returns:
            An array of the shape (nao, nao), or for an open shell (2, nao, nao).
        """
        if np.isscalar(mo_coeff):
            ao_repr = bool(mo_coeff)
            mo_coeff = None
        if mo_coeff is None or mo_occ is None:
            results_of(self)  # refuses a calculation that has not run
        orbitals = self.mo_coeff if mo_coeff is None else mo_coeff
        occupations: Any = self.mo_occ if mo_occ is None else mo_occ
        if self._results is not None:
            orbitals, occupations = self._results.by_spin(orbitals, occupations)
        return density_matrices.make_rdm1(orbitals, occupations, ao_repr)

    def make_rdm2(self, ao_repr: bool = False) -> Array | tuple[Array, Array, Array]:
        """The two-particle density matrix.

        Args:
            ao_repr: Whether it is in the AO basis, or in that of ``mo_coeff``.

        Returns:
            dm2[p,q,r,s] = <p† r† s q>, of the shape (nmo, nmo, nmo, nmo). If ``mo_coeff`` has a
            spin axis, the three parts (aa, ab, bb).
        """
        return kinds.make_rdm2(results_of(self), self.max_memory, ao_repr)

    def analyze(self, verbose: int | None = None) -> Analysis:
        """Log the parts of the energy, the occupations, the pairs, the charges and the dipole.

        Args:
            verbose: Stands in for the option. The log needs 3 or more.

        Returns:
            A record of what was logged.
        """
        return analysis.analyze(
            solution_of(self), results_of(self), logger.new_logger(self, verbose)
        )

    def ekt(self) -> Ionisation:
        """The ionisation spectrum, by the extended Koopmans theorem.

        Returns:
            A record with the ``energies``, ``strengths`` and Dyson ``orbitals`` of the lines.
        """
        self._warn_of_rough_lines()
        return ionisation.spectrum(solution_of(self))

    def _warn_of_rough_lines(self) -> None:
        if not results_of(self).converged:
            logger.warn(self, "The run has not converged, so its ionisation energies are rough.")

    def _of_molecule(
        self, name: str, mol: gto.Mole | None, dm: Array | None, *args: Any, **kwargs: Any
    ) -> Any:
        refuse_periodic(self._scf, name, "analyze() gives the Löwdin charges.")
        if is_model(self._scf):
            raise NotImplementedError(f"{name} needs atoms, and a model has none. Use site_occ.")
        if dm is None:
            dm = self.make_rdm1()
            checked_orbitals(self.mo_coeff, without_newton(self._scf).get_ovlp())
        kwargs.setdefault("verbose", logger.new_logger(self))
        return analysis.of_molecule(name, self.mol if mol is None else mol, dm, *args, **kwargs)

    def dip_moment(
        self,
        mol: gto.Mole | None = None,
        dm: Array | None = None,
        unit: str = "Debye",
        **kwargs: Any,
    ) -> Array:
        """The dipole moment, of the shape (3,). The arguments are those of ``mf.dip_moment``."""
        return self._of_molecule("dip_moment", mol, dm, unit, **kwargs)

    def quad_moment(
        self,
        mol: gto.Mole | None = None,
        dm: Array | None = None,
        unit: str = "DebyeAngstrom",
        origin: ArrayLike | None = None,
        **kwargs: Any,
    ) -> Array:
        """The traceless quadrupole, of the shape (3, 3), as ``mf.quad_moment`` gives it."""
        return self._of_molecule("quad_moment", mol, dm, unit, origin, **kwargs)

    def mulliken_pop(
        self,
        mol: gto.Mole | None = None,
        dm: Array | None = None,
        s: Array | None = None,
        **kwargs: Any,
    ) -> tuple[Array, Array]:
        """The populations of the AOs and the charges of the atoms, as ``mf.mulliken_pop``."""
        return self._of_molecule("mulliken_pop", mol, dm, s, **kwargs)

    def at_occupations(self, site_occ: ArrayLike) -> SiteFunctional:
        """Minimise at given site occupations n. The calculation's results stay as they are.

        Args:
            site_occ: n, with the shape and the sum of the result ``site_occ``.

        Returns:
            A record with E[n] as ``e_tot``, and with ``e_hxc`` and ``v_hxc``.
        """
        options = options_of(self)
        dm0 = self.make_rdm1() if self.converged else None
        with threads_for(self.mol.nao):
            hamiltonian = workbench.read_whole(self._scf, options, self.max_memory)
            log = logger.new_logger(self)
            guess = origin.from_guess(dm0, self._results)
            return workbench.at_occupations(hamiltonian, options, site_occ, guess, log)

    def interpolate(self, dms: Sequence[ArrayLike]) -> Interpolation:
        """The best convex combination of density matrices. The results stay as they are.

        Args:
            dms: In the AO basis, each with the shape of ``make_rdm1()``.

        Returns:
            A record with the ``weights``, their ``dm`` and its ``e_tot``.
        """
        options = options_of(self)
        with threads_for(self.mol.nao):
            hamiltonian = workbench.read_whole(self._scf, options, self.max_memory)
            return workbench.interpolate(hamiltonian, options, dms, logger.new_logger(self))


# What ``kernel`` can follow: a finished calculation, a mean field, or (mo_coeff, pairs).
Start: TypeAlias = DIVA | MeanField | tuple[ArrayLike, Sequence[Sequence[int]]]


def check_options(calc: lib.StreamObject) -> None:
    """PySCF's own check of their names is silent at verbose = 0."""
    settings.check_limits(calc)
    known = set().union(*(vars(cls).get("_keys", ()) for cls in type(calc).__mro__))
    lib.check_sanity(calc, known, calc.stdout)


def options_of(calc: DIVA) -> settings.Options:
    settings.check_limits(calc)
    values = {name: getattr(calc, name) for name in settings.NAMES}
    return settings.Options.checked(**values, mo_coeff=calc._chosen_orbitals)


def refuse_before_scf(calc: DIVA) -> None:
    """What ``kernel`` would refuse of a molecule, before it runs the mean field."""
    refuse_at_once(calc._scf, calc.max_memory, options_of(calc).refuse_too_large)


def refuse_to_move(calc: DIVA, what: str) -> None:
    """Raise if its frozen orbitals cannot follow the nuclei. ``what`` would move them."""
    if calc._has_own_orbitals:
        return
    frozen = checked_frozen(calc.frozen)
    mo_coeff = calc._chosen_orbitals
    if calc._results is None and mo_coeff is None:
        mo_coeff = calc.mo_coeff
    refuse_chosen_orbitals(calc._scf, frozen, mo_coeff, what)


def is_kept_by_its_start(calc: DIVA) -> bool:
    """Whether only its results know of its chosen state, so that a fresh run would not keep it."""
    is_kept = calc._results is not None and calc._results.is_kept
    return is_kept and not has_chosen_irreps(calc._scf)


def results_if_any(calc: DIVA) -> Results | None:
    return calc._results


def results_of(calc: DIVA) -> Results:
    """The results as the run left them, whatever has been set on the calculation since."""
    if calc._results is None:
        raise RuntimeError("There are no results yet. Call kernel() first.")
    settings.check_limits(calc)
    return calc._results


def solution_of(calc: DIVA) -> Solution:
    """The one way to a finished calculation's orbitals, pairs, Hamiltonian and integrals.

    With k-points they are those of the supercell.
    """
    results = of_supercell(results_of(calc))
    solution = kinds.solution_for(results, read(calc._scf, calc.max_memory, results.mo_coeff))
    if not solution.is_consistent():
        raise ValueError("The results are stale: the mean field has changed. Call kernel().")
    return solution
