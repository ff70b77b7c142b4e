"""``calc.Excitations()``: spectra and magnetic couplings, in the manner of PySCF's ``tdscf``."""

from __future__ import annotations

import pickle
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import lib
from pyscf.lib import logger

from pyscf_diva.addons import responding
from pyscf_diva.density import Array
from pyscf_diva.method import DIVA, check_options, results_of
from pyscf_diva.progress import Progress
from pyscf_diva.results import transitions
from pyscf_diva.results.excited_states import ExcitedStates, LinearResponse, Request
from pyscf_diva.run import spectrum_summary
from pyscf_diva.run.settings import check_count, check_tolerance
from pyscf_diva.threads import threads_for

_KINDS = (None, "singlet", "triplet", "flip")


def _check_kind(kind: object) -> None:
    if not isinstance(kind, str | None) or kind not in _KINDS:
        raise ValueError(f'Unknown kind {kind!r}. Use "singlet", "triplet", "flip" or None.')


class Excitations(lib.StreamObject):
    """The excited states of "cumulant" or "odc12", from the linear response of the minimum.

    Args:
        calc: The calculation. It is run if it has not been, and is not changed otherwise.
        kind: Sets the option of that name.

    Options:
        kind: "singlet" or "triplet" for a restricted closed shell. "flip" lowers the S_z of a
            high-spin state by one. None is singlets, or all states of an open shell's S_z.
        nstates: How many of the lowest to find. Default 3.
        conv_tol: Their error in Eh. Its square root bounds the residuals. Default 1e-7.
        max_cycle: The most cycles of Davidson's method. Default 100.
        verbose, stdout, max_memory: As in PySCF.

    Results, with one entry for each state:
        e: The excitation energies in Eh, ascending. An imaginary one stands as −|ω|.
        e_tot: The total energies.
        converged: False for an imaginary root too.
        singles: The share of single excitations, from 0 to 1.

    Examples:
        >>> mol = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="6-31g", verbose=0)
        >>> lines = diva.DIVA(mol.RHF(), "cumulant").run().Excitations().run(nstates=2)
        >>> print(lines.e.round(2), lines.singles.round(1))
        [0.56 1.05] [1.  0.1]
    """

    nstates = 3
    conv_tol = 1e-7
    max_cycle = 100

    _keys = frozenset(
        {"kind", "nstates", "conv_tol", "max_cycle", "max_memory", "mol"}
        | {"e", "e_tot", "converged", "singles"}
    )

    def __init__(self, calc: DIVA, kind: str | None = None) -> None:
        _check_kind(kind)
        responding.refuse_unsupported(calc, "Excitations")
        self._calc: DIVA | None = calc
        self.kind = kind
        self.mol = calc.mol
        self.verbose = calc.verbose
        self.stdout = calc.stdout
        self.max_memory = calc.max_memory
        self._no_dipole = responding.why_no_dipole(calc)
        self._show(None)

    def _show(self, states: ExcitedStates | None, ground: float = 0.0) -> None:
        self._states = states
        self.e: Array | None = states.e.copy() if states else None
        self.e_tot: Array | None = ground + states.e if states else None
        self.converged: NDArray[np.bool_] | None = states.converged.copy() if states else None
        self.singles: Array | None = states.singles.copy() if states else None

    def __repr__(self) -> str:
        found = "not run" if self._states is None else f"e = {self._states.e.round(6)}"
        return f"<{type(self).__name__}: {found}>"

    def __getstate__(self) -> dict[str, Any]:
        """The results travel even if the calculation cannot, as with a ``lambda`` for get_hcore."""
        state = dict(super().__getstate__())
        try:
            pickle.dumps(self._calc)
        except (pickle.PicklingError, AttributeError, TypeError):
            state |= {"_calc": None, "mol": None}
        return state

    def _request(self, calc: DIVA) -> Request:
        results = responding.results_with_amplitudes(calc)
        strong = results.terms.strong
        request = Request(
            symmetry=None,
            states=int(self.nstates),
            conv_tol=self.conv_tol,
            max_cycle=self.max_cycle,
            max_memory=self.max_memory,
        )
        if len(strong) == 1:  # whose flips are its triplets
            is_triplet = self.kind in ("triplet", "flip")
            request = replace(request, symmetry="triplet" if is_triplet else "singlet")
        elif self.kind == "flip":
            request = replace(request, flips=1 if strong[0] >= strong[1] else -1)
        elif self.kind is not None:
            raise ValueError(
                f'Only a restricted closed shell has the kind "{self.kind}". Start from RHF, or '
                'take None for the states of this S_z, or "flip" for those of a lower one.'
            )
        possible = len(request.space(results))
        if possible == 0:
            raise ValueError("These orbitals allow no such state. Take a larger basis.")
        if possible < request.states:
            logger.warn(self, "These orbitals allow only %d such states.", possible)
        return replace(request, states=min(possible, request.states))

    def kernel(self, nstates: int | None = None) -> Array:
        """Find the states.

        Args:
            nstates: Sets the option of that name.

        Returns:
            ``e``.
        """
        clock = logger.process_clock(), logger.perf_counter()
        if nstates is not None:
            self.nstates = nstates
        check_options(self)
        _check_kind(self.kind)
        check_count("nstates", self.nstates)
        check_count("max_cycle", self.max_cycle)
        check_tolerance("conv_tol", self.conv_tol)
        calc = self._calc
        if calc is None:
            raise RuntimeError(
                "Only the results were pickled, since the mean field could not be. Take "
                "Excitations() of a new calculation."
            )
        responding.refuse_unsupported(calc, "Excitations")
        request = self._request(calc)
        solution = responding.solution_for(calc, request)
        self.mol = calc.mol
        log = logger.new_logger(self)
        positions = None if self._no_dipole else calc.mol.intor_symmetric("int1e_r")
        with threads_for(solution.hamiltonian.size):
            response = LinearResponse(solution, request, Progress(log))
            states = response.states(positions)
        self._show(states, results_of(calc).e_tot)
        log.timer("Excitations", *clock)
        spectrum_summary.log_states(log, states, request, solution, response.fall)
        return states.e.copy()

    def _found(self) -> ExcitedStates:
        if self._states is None:
            raise RuntimeError("There are no states yet. Call kernel() first.")
        return self._states

    def transition_dipole(self) -> Array:
        """<0|r|k> in atomic units, up to a sign. That of a triplet or a flip is 0.

        Returns:
            An array of the shape (states, 3).
        """
        dipoles = self._found().dipoles
        if dipoles is None:
            raise NotImplementedError(f"There is no transition dipole: {self._no_dipole}")
        return dipoles.copy()

    def oscillator_strength(self) -> Array:
        """⅔ ω |<0|r|k>|², in the length gauge.

        Returns:
            One number for each state.
        """
        return transitions.strengths(self._found().e, self.transition_dipole())

    def get_nto(self, state: int = 1) -> tuple[Any, Any]:
        """The natural transition orbitals of a state's single excitations.

        Args:
            state: Its number. As in PySCF, the first is 1.

        Returns:
            The weights of the pairs of a hole and a particle, which descend and add up to 1, and
            the orbitals: first the holes, and then the particles. An open shell has both for each
            spin. The holes of a flip are in one spin, and its particles in the other.
        """
        states = self._found()
        count = len(states.e)
        if not (isinstance(state, Integral) and 1 <= state <= count):
            raise ValueError(f"state counts from 1 to {count}, so it cannot be {state!r}.")
        return transitions.natural_transition_orbitals(states, state - 1)

    def analyze(self, verbose: int | None = None) -> Excitations:
        """Print a table of the states, with their irreps if the molecule has symmetry.

        Args:
            verbose: As in PySCF, the table needs at least 3.

        Returns:
            This object.
        """
        logger.new_logger(self, verbose).note("%s", spectrum_summary.table(self._found()))
        return self


def lines_of(excitations: Excitations) -> ExcitedStates:
    """Its results. It raises if it has not run."""
    return excitations._found()


DIVA.Excitations = lib.class_as_method(Excitations)
