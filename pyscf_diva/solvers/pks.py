"""The pseudo Kohn–Sham system: the potential v whose ground state has given n.

v maximises the concave function Σ_k min(ε_k, 0) − v·n, where the ε_k are the levels of
h + diag(v) from the Fermi energy. At the maximum several levels may sit at zero, partly
filled: the ground state is an ensemble. We round off min(ε, 0) to ½(ε − √(ε² + τ²)),
and follow the maximum with Newton's method as τ falls.

The Newton steps are primal–dual: the Hessian takes the occupations that the last step
predicted, not those of the present levels, which swing between 0 and 1 at small τ.

``islands`` deals with the parts of v that n leaves open.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.optimize

from pyscf_diva.density import Array, aufbau, diagonal, is_variable, pair_sum
from pyscf_diva.objective import (
    Evaluation,
    Problem,
    ProgressCallback,
    SiteDerivatives,
    chemical_potential,
)
from pyscf_diva.solvers.islands import Islands, without_means

# The last τ, relative to the energy scale. The error in v is a few τ, and rounding
# errors in the occupations grow as 1/τ.
_LAST_WIDTH = 2e-7
# A level with a smaller occupation than this is empty.
_EMPTY = 1e-7
# The error in the site occupations at which Newton's method stops.
_TOLERANCE = 1e-9
# The error that is accepted where the method cannot reach that tolerance.
_LOOSE_TOLERANCE = 2e-7
# The most Newton steps for one spin.
_MAX_STEPS = 300
# τ falls once the predicted occupations change by less than this share in a step.
_STEADY = 0.5
# τ is then multiplied by that share, but by no less than this,
_MIN_WIDTH_FACTOR = 0.05
# and by no more than this.
_MAX_WIDTH_FACTOR = 0.3
# So many shortened steps in a row show that τ fell too soon.
_MAX_SHORTENED = 8
# τ then grows by this factor.
_WIDENING = 100.0
# A full island's levels lie at least this far below μ, relative to the energy scale. So whoever
# fills the levels of h + diag(v) finds them full beyond doubt.
_BELOW_FERMI = 0.1

# The potential, levels, orbitals and occupations of one spin, as in ``Ensemble``.
_OneSpin = tuple[Array, Array, Array, Array]


@dataclass(frozen=True)
class Ensemble:
    """The ground state of h + diag(potential), for each spin.

    Attributes:
        potential: v on the sites, (spin, n).
        levels: the ascending eigenvalues ε, (spin, n).
        orbitals: the eigenvectors in columns, (spin, n, n).
        occupations: those of the levels, between 0 and 1, (spin, n).
        converged: whether it has the site occupations that it was built for.
    """

    potential: Array
    levels: Array
    orbitals: Array
    occupations: Array
    converged: bool = True

    @property
    def site_occupations(self) -> Array:
        return np.einsum("sip,sp->si", self.orbitals**2, self.occupations)

    @property
    def highest_occupied(self) -> Array:
        """The Fermi level of each spin. For an empty one, its lowest level."""
        return np.array(list(map(_highest_occupied, self.levels, self.occupations)))

    @property
    def one_body_energy(self) -> float:
        """T_s = tr(hγ), summed over spin."""
        total = np.vdot(self.levels, self.occupations)
        total -= np.vdot(self.potential, self.site_occupations)
        return float(2 * total / len(self.levels))


def _tails(levels: Array, width: float) -> Array:
    """The occupation of a level above zero, or the hole in one below."""
    radius = np.hypot(levels, width)
    return width**2 / (2 * radius * (radius + abs(levels)))


def _electrons(site_occupations: Array) -> float:
    """The electrons of one spin: an integer, or a half-integer for a spin-averaged multiplet."""
    return round(2 * site_occupations.sum()) / 2


def _with_whole_count(sites: Array) -> Array:
    """γ may miss the number of electrons slightly. The fractional sites make up for that."""
    missing = _electrons(sites) - sites.sum()
    if abs(missing) < _TOLERANCE:
        return sites
    room = sites * (1 - sites)
    return sites + missing * room / room.sum()


def _fermi_level(levels: Array, nelec: float, width: float) -> float:
    def excess(fermi: float) -> float:
        above = levels > fermi
        tails = _tails(levels - fermi, width)
        return float(len(levels) - above.sum() - nelec + np.where(above, tails, -tails).sum())

    margin = len(levels) * width
    low = levels[math.ceil(nelec) - 1] - margin
    high = levels[math.floor(nelec)] + margin
    return float(scipy.optimize.brentq(excess, low, high, xtol=1e-12 * width, disp=False))


@dataclass(frozen=True)
class _Channel:
    """The inversion for one spin, towards the site occupations ``target``.

    ``spread`` is the width of the spectrum at the potential ``guess``.
    """

    hcore: Array
    target: Array
    guess: Array
    spread: float
    islands: Islands

    def at(self, potential: Array, width: float) -> _Dual:
        levels, orbitals = np.linalg.eigh(self.hcore + np.diag(potential))
        return _Dual(self, potential, width, levels, orbitals)


class _Dual:
    """The rounded function at one v and τ, with its gradient ``residual``.

    A quadratic penalty on the distance from the guess, which vanishes like τ², keeps v finite
    where n does not determine it.
    """

    def __init__(
        self, channel: _Channel, potential: Array, width: float, levels: Array, orbitals: Array
    ) -> None:
        fermi = _fermi_level(levels, _electrons(channel.target), width)
        self.channel = channel
        self.width = width
        self.orbitals = orbitals
        self.potential = potential - fermi
        self.levels = levels - fermi
        self._radii = np.hypot(self.levels, width)
        self._penalty = width**2 / channel.spread**3
        tails = _tails(self.levels, width)
        self.occupations = np.where(self.levels > 0, tails, 1 - tails)

        offset = potential - channel.guess
        offset -= offset.mean()
        errors = orbitals**2 @ self.occupations - channel.target
        self._groups = channel.islands.groups(errors, orbitals**2 @ tails)
        self.residual = without_means(errors - self._penalty * offset, self._groups)
        self.value = (np.minimum(self.levels, 0) - self._radii * tails).sum()
        self.value -= self.potential @ channel.target + self._penalty * (offset @ offset) / 2

    def with_width(self, width: float) -> _Dual:
        return _Dual(self.channel, self.potential, width, self.levels, self.orbitals)

    def newton(self, expected: Array) -> tuple[Array, Array]:
        """The step in v, and the density matrix that it predicts, in this eigenbasis."""
        radii = pair_sum(self._radii)
        target = self.channel.target
        kernel: Array = (1 - (1 - pair_sum(expected)) * pair_sum(self.levels) / radii) / radii
        sites = SiteDerivatives(self.orbitals, np.ones((len(target), 1)), expected)
        # Pairs of levels that are both full, or both empty, add next to nothing.
        weakest = max(np.minimum(target, 1 - target).min(), 1e-12)
        response = sites.gram(kernel, negligible=0.01 * weakest / self._radii.max())
        damping = self._penalty + 1e-12 / self.channel.spread + 1e-13 * response.diagonal()
        step = np.linalg.solve(response + np.diag(damping), self.residual).astype(float)
        predicted = np.diag(self.occupations) - kernel * sites.gradient(step)
        return without_means(step, self._groups), predicted

    def line_search(self, step: Array) -> tuple[_Dual, bool]:
        """Take as much of the step as raises the value, and say if that was all of it."""
        slope = self.residual @ step
        noise = 1e-14 * abs(self.levels).sum()
        largest_change = max(self.channel.spread, np.ptp(self.levels))
        length = min(1.0, largest_change / (abs(step).max() + 1e-300))
        for _ in range(30):
            found = self.channel.at(self.potential + length * step, self.width)
            gain = found.value - self.value
            if gain > 1e-4 * length * slope - noise:
                break
            # The function is nearly piecewise linear: go to where the two tangents meet.
            end_slope = found.residual @ step
            crossing = (gain / length - end_slope) / max(slope - end_slope, 1e-100)
            length *= np.clip(crossing, 1e-3, 0.9)
        return found, length == 1


def _last_width(levels: Array, scale: float) -> float:
    return _LAST_WIDTH * max(scale, float(np.ptp(levels)) / 50)


def _next_occupations(expected: Array, predicted: Array, overlap: Array) -> tuple[Array, float]:
    """The predicted occupations of the new levels, and their largest relative change.

    ``expected`` (n,) and the density matrix ``predicted`` (n, n) are in the old eigenbasis.
    ``overlap`` (n, n) is that of the old orbitals with the new ones.
    """
    old = expected @ overlap**2
    new = ((predicted @ overlap) * overlap).sum(axis=0)
    new = np.clip(new, old / 10, 1 - (1 - old) / 10)
    spread = np.sqrt(new * (1 - new) + old * (1 - old) + 1e-4)
    return new, (abs(new - old) / spread).max()


def _follow(dual: _Dual, scale: float, show_progress: ProgressCallback) -> _Dual:
    """Follow the maximum from the τ of ``dual`` down to the last one."""
    expected = dual.occupations
    previous_error = np.inf
    shortened = 0
    margins = np.minimum(dual.channel.target, 1 - dual.channel.target)
    # The fewer electrons or holes a site has, the less its n depends on its v.
    tolerances = np.where(margins < _EMPTY, _TOLERANCE, np.minimum(_TOLERANCE, 1e-6 * margins))
    for _ in range(_MAX_STEPS):
        last_width = _last_width(dual.levels, scale)
        narrow = dual.width < 1.5 * last_width
        if narrow:
            # v has no limit on a site that is exactly full or empty, if h couples it to others.
            diverging = (margins < _EMPTY) & (np.ptp(dual.levels) > 10 * dual.channel.spread)
            error = (abs(dual.residual) / np.where(diverging, _LOOSE_TOLERANCE, tolerances)).max()
            stalled = error > 0.7 * previous_error and abs(dual.residual).max() < _LOOSE_TOLERANCE
            if error < 1 or stalled:
                break
            previous_error = error
        if dual.width < last_width / 2:
            dual = dual.with_width(last_width)
        step, predicted = dual.newton(expected)
        found, full_step = dual.line_search(step)
        overlap = dual.orbitals.T @ found.orbitals
        expected, change = _next_occupations(expected, predicted, overlap)
        dual = found
        show_progress(f"pKS occupations within {abs(dual.residual).max():.1e}")
        if full_step and change < _STEADY and not narrow:
            factor = np.clip(change, _MIN_WIDTH_FACTOR, _MAX_WIDTH_FACTOR)
            dual = dual.with_width(max(last_width, factor * dual.width))
        shortened = 0 if full_step else shortened + 1
        if shortened >= _MAX_SHORTENED and abs(dual.residual).max() > _LOOSE_TOLERANCE:
            dual = dual.with_width(min(_WIDENING * dual.width, max(scale, dual.width)))
            expected = dual.occupations
            previous_error = np.inf
            shortened = 0
    return dual


def _highest_occupied(levels: Array, occupations: Array) -> float:
    """The Fermi level of one spin. For an empty one, its lowest level."""
    return float(levels[max((occupations > _EMPTY).sum() - 1, 0)])


def _with_full_islands(
    rest: _OneSpin, islands: Islands, hcore: Array, guess: Array, mu: float, scale: float
) -> _OneSpin:
    """Join the solution for the other sites, with its Fermi level at μ, to the full islands.

    These keep the potential ``guess``, unless that puts a level too near to μ or above it.
    """
    full = islands.full
    potential = islands.lowered(hcore, guess, mu - _BELOW_FERMI * scale)
    levels = np.empty(len(full))
    orbitals = np.zeros(hcore.shape)
    filling = np.ones(len(full))
    block = np.ix_(full, full)
    levels[full], orbitals[block] = np.linalg.eigh(hcore[block] + np.diag(potential[full]))

    potential[~full], levels[~full], orbitals[np.ix_(~full, ~full)], filling[~full] = rest
    shift = mu - _highest_occupied(levels[~full], filling[~full])
    potential[~full] += shift
    levels[~full] += shift
    order = np.argsort(levels, kind="stable")
    return potential, levels[order], orbitals[:, order], filling[order]


def _invert(
    hcore: Array,
    target: Array,
    guess: Array,
    mu: float,
    scale: float,
    show_progress: ProgressCallback,
) -> _OneSpin:
    nelec = np.array([_electrons(target)])
    levels, orbitals = np.linalg.eigh(hcore + np.diag(guess))
    filling = aufbau(levels, nelec[0])
    error = abs(orbitals**2 @ filling - target).max()
    if error < _TOLERANCE or not is_variable(nelec, len(target))[0]:
        return guess, levels, orbitals, filling
    islands = Islands.of(hcore, target, scale)
    if islands.full.any():
        others = ~islands.full
        block = hcore[np.ix_(others, others)]
        rest = _invert(block, target[others], guess[others], mu, scale, show_progress)
        return _with_full_islands(rest, islands, hcore, guess, mu, scale)
    spread = max(scale, np.ptp(levels))
    channel = _Channel(hcore=hcore, target=target, guess=guess, spread=spread, islands=islands)
    first_width = max(_last_width(levels, scale), scale * error)
    first = _Dual(channel, guess, first_width, levels, orbitals)
    dual = _follow(first, scale, show_progress)
    filling = np.where(dual.occupations < _TOLERANCE, 0.0, dual.occupations)
    filling[filling > 1 - _TOLERANCE] = 1.0
    return dual.potential, dual.levels, dual.orbitals, filling


@dataclass(frozen=True)
class Inversion:
    """All that the pKS system of one γ depends on, as plain data that can be solved later.

    Attributes:
        hcore: h, (spin, n, n).
        site_occupations: the n to reproduce, (spin, n).
        guess: the first potential, (spin, n).
        mu: the highest occupied level, which fixes the constant in v, (spin,).
        scale: a typical difference of orbital energies.
    """

    hcore: Array
    site_occupations: Array
    guess: Array
    mu: Array
    scale: float

    @classmethod
    def at(cls, problem: Problem, point: Evaluation) -> Inversion:
        density = point.density
        guess = diagonal(density.from_natural(point.gradient) - problem.hcore)
        # Next to a determinant G is huge, and its diagonal is a useless guess.
        limit = 10 * (problem.scale + abs(problem.hcore).max()) + np.median(abs(guess))
        if abs(guess).max() > min(limit, 1e5 * problem.scale):
            guess = np.zeros_like(guess)
        mu = chemical_potential(point, problem.nelec)
        return cls(
            hcore=problem.hcore,
            site_occupations=density.site_occupations,
            guess=guess,
            mu=mu,
            scale=problem.scale,
        )

    def solve(self, show_progress: ProgressCallback) -> Ensemble:
        targets = np.array([_with_whole_count(sites) for sites in self.site_occupations])
        channels = [
            _invert(hcore, target, guess, mu, self.scale, show_progress)
            for hcore, target, guess, mu in zip(
                self.hcore, targets, self.guess, self.mu, strict=True
            )
        ]
        potentials, levels, orbitals, occupations = zip(*channels, strict=True)
        found = Ensemble(
            potential=np.array(potentials),
            levels=np.array(levels),
            orbitals=np.array(orbitals),
            occupations=np.array(occupations),
        )
        error = abs(found.site_occupations - targets).max()
        # The constant in the potential puts the highest occupied level at μ.
        shift = (self.mu - found.highest_occupied)[:, None]
        converged = bool(error < 2.5 * _LOOSE_TOLERANCE)
        return replace(
            found,
            potential=found.potential + shift,
            levels=found.levels + shift,
            converged=converged,
        )
