"""Pictures of a calculation. Each function draws on matplotlib axes, and returns them.

Further keywords, such as ``label``, go to ``ax.plot``.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from pyscf.data import nist

from pyscf_diva.addons.excitations import Excitations, lines_of
from pyscf_diva.density import Array
from pyscf_diva.hamiltonian.basis import NO_SITES
from pyscf_diva.method import DIVA, results_of
from pyscf_diva.records import Bands, Curve, Cycle, ExactPotential, Ionisation
from pyscf_diva.results import Results
from pyscf_diva.results.kohn_sham import KohnSham, nuclei_of
from pyscf_diva.results.per_cell import CellResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes


__all__ = ["convergence", "curve", "occupations", "potential", "spectrum"]

# A line through a molecule has so many points, and goes on for so many bohr on both sides.
_POINTS = 400
_MARGIN = 4.0


def _results(calc: DIVA) -> Results:
    if not isinstance(calc, DIVA):
        raise TypeError(f"diva.plot takes diva.DIVA(mf).run(), not a {type(calc).__name__}.")
    return results_of(calc)


def _axes(ax: Axes | None) -> Axes:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("diva.plot needs matplotlib: pip install matplotlib") from error
    return pyplot.subplots()[1] if ax is None else ax


def _with_markers(style: dict[str, Any]) -> dict[str, Any]:
    from matplotlib import cbook, lines

    return {"marker": "o", "markersize": 4, **cbook.normalize_kwargs(style, lines.Line2D)}


def _draw(
    ax: Axes | None, values: ArrayLike, style: dict[str, Any], first: int, xlabel: str, ylabel: str
) -> Axes:
    """Draw values (n,) or (2, n) against first, first + 1, …, with one line for each spin."""
    ax = _axes(ax)
    from matplotlib import ticker

    rows = np.atleast_2d(values)
    for row, spin in zip(rows, ("up", "down"), strict=False):
        line_style = _with_markers(style)
        if len(rows) == 2:
            line_style["label"] = f"{style.get('label', 'spin')} {spin}"
        ax.plot(first + np.arange(len(row)), row, **line_style)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if len(rows) == 2:
        ax.legend()
    return ax


def curve(curve: Curve, x: ArrayLike | None = None, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw the energies of ``diva.scan``. A point that has not converged gets a cross.

    Args:
        curve: What ``diva.scan`` has returned.
        x: One number for each point, such as its bond length. By default they are counted.
        ax: The matplotlib axes to draw on. By default those of a new figure.
        **style: Keywords for ``ax.plot``, such as ``label`` or ``color``.

    Returns:
        The axes, with a new line that goes through the points by ascending ``x``.

    Examples:
        >>> calc = diva.DIVA(gto.M(atom="H 0 0 0; H 0 0 1", basis="6-31g", verbose=0).RHF())
        >>> found = diva.scan(calc, ["H 0 0 0; H 0 0 1", "H 0 0 0; H 0 0 2"])
        >>> diva.plot.curve(found, [1.0, 2.0]).lines[0].get_xdata().tolist()
        [1.0, 2.0]
    """
    if not isinstance(curve, Curve):
        raise TypeError(f"diva.plot.curve takes diva.scan(...), not a {type(curve).__name__}.")
    places = np.arange(len(curve.e_tot)) if x is None else np.asarray(x)
    if places.shape != curve.e_tot.shape:
        raise ValueError(f"x must have one number for each of the {len(curve.e_tot)} points.")
    ax = _axes(ax)
    order = np.argsort(places, kind="stable")
    (line,) = ax.plot(places[order], curve.e_tot[order], **_with_markers(style))
    unconverged = ~curve.converged & np.isfinite(curve.e_tot)
    if unconverged.any():
        ax.scatter(places[unconverged], curve.e_tot[unconverged], 80, line.get_color(), marker="x")
    ax.set_ylabel("energy / Eh")
    if x is None:
        ax.set_xlabel("point")
    return ax


def _draw_by_k(ax: Axes | None, results: CellResults, style: dict[str, Any]) -> Axes:
    ax = _axes(ax)
    scaled = results.mesh.scaled_kpts
    varying = np.flatnonzero(np.ptp(scaled, axis=0) > 1e-9)
    if len(varying) == 1:  # a chain, whose zone runs from −1/2 to 1/2
        places = 0.5 - (0.5 - scaled[:, varying[0]].round(9)) % 1
        ax.set_xlabel("k / reciprocal vector")
    else:
        places = np.arange(len(scaled), dtype=float)
        ax.set_xlabel("k-point")
    order = np.argsort(places)
    by_spin = results.mo_occ.reshape(-1, *results.mo_occ.shape[-2:])
    for occupations, spin in zip(by_spin, ("up", "down"), strict=False):
        line_style = _with_markers(style)
        if len(by_spin) == 2:
            line_style["label"] = f"{style.get('label', 'spin')} {spin}"
        for band in occupations[order].T:  # all in the colour of the first, which has the label
            (line,) = ax.plot(places[order], band, **line_style)
            line_style |= {"color": line.get_color(), "label": None}
    ax.set_ylabel("n(k)")
    if len(by_spin) == 2:
        ax.legend()
    return ax


def occupations(calc: DIVA, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw the natural occupations ``calc.mo_occ``, in descending order.

    With k-points it draws n(k), with one line for each band.

    Args:
        calc: A calculation that has run.
        ax: The matplotlib axes to draw on. By default those of a new figure.
        **style: Keywords for ``ax.plot``, such as ``label`` or ``color``.

    Returns:
        The axes, with a new line that has one point for each orbital. If the occupations have
        a spin axis, there is one line for each spin.

    Examples:
        >>> mol = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="6-31g", verbose=0)
        >>> calc = diva.DIVA(mol.RHF()).run()
        >>> ax = diva.plot.occupations(calc, label="Müller")
        >>> print(ax.lines[0].get_ydata().round(2))
        [1.96 0.03 0.01 0.  ]
    """
    results = _results(calc)
    if isinstance(results, CellResults):
        return _draw_by_k(ax, results, style)
    return _draw(ax, results.mo_occ, style, first=0, xlabel="natural orbital", ylabel="occupation")


def _draw_in_space(
    ax: Axes | None, system: KohnSham, line: ArrayLike | None, style: dict[str, Any]
) -> Axes:
    if line is None:
        nuclei = nuclei_of(system)
        distances = np.linalg.norm(nuclei[:, None] - nuclei, axis=2)
        first, second = nuclei[[0, distances[0].argmax()]]
        direction = (second - first) / distances[0].max() if len(nuclei) > 1 else np.eye(3)[2]
        line, origin = [first - _MARGIN * direction, second + _MARGIN * direction], _MARGIN
    else:
        origin = 0.0
    if np.shape(line) != (2, 3):
        raise ValueError("line must be its two ends in bohr, of the shape (2, 3).")
    start, stop = np.asarray(line, dtype=float)
    points = np.linspace(start, stop, _POINTS)
    ax = _axes(ax)
    rows = np.atleast_2d(system.v_xc(points))
    for row, spin in zip(rows, ("up", "down"), strict=False):
        label: dict[str, Any] = (
            {"label": f"{style.get('label', 'spin')} {spin}"} if len(rows) == 2 else {}
        )
        ax.plot(np.linalg.norm(points - start, axis=1) - origin, row, **style | label)
    ax.set(xlabel="distance / bohr", ylabel=r"$v_\mathrm{xc}$ / Eh")
    if len(rows) == 2:
        ax.legend()
    return ax


def potential(
    calc: KohnSham | DIVA | ExactPotential,
    ax: Axes | None = None,
    line: ArrayLike | None = None,
    **style: Any,
) -> Axes:
    """Draw ``v_xc`` of a Kohn–Sham system along a line, or ``calc.v_hxc`` site by site.

    Args:
        calc: The result of ``kohn_sham`` or of ``diva.invert``, or a calculation that has run.
        ax: The matplotlib axes to draw on. By default those of a new figure.
        line: Its two ends in bohr, for a Kohn–Sham system. Distances count from the first. By
            default it runs through the first atom, where they are 0, and the one furthest from it.
        **style: Keywords for ``ax.plot``, such as ``label`` or ``color``.

    Returns:
        The axes, with a new line that has one point for each site, or 400 in space. If the
        potential has a spin axis, there is one line for each spin.

    Raises:
        ValueError: If the basis is linearly dependent, and so has no sites.

    Examples:
        >>> mf = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="6-31g", verbose=0).RHF().run()
        >>> ax = diva.plot.potential(diva.DIVA(mf).run(), label="Müller")
        >>> ax = diva.plot.potential(diva.invert(mf, mf.make_rdm1()), ax, label="RHF")
        >>> [line.get_label() for line in ax.lines]
        ['Müller', 'RHF']
    """
    if isinstance(calc, KohnSham):
        return _draw_in_space(ax, calc, line, style)
    if line is not None:
        raise ValueError("Only a potential in space has a line. Draw calc.kohn_sham().")
    if not isinstance(calc, ExactPotential) and _results(calc).site_occ is None:
        raise ValueError(f"There is no potential to draw: {NO_SITES}")
    # Rounded, or the axis of a uniform potential would span its rounding errors.
    v_hxc = np.round(np.asarray(calc.v_hxc), 9)
    return _draw(ax, v_hxc, style, first=0, xlabel="site", ylabel=r"$V_\mathrm{Hxc}$")


def convergence(calc: DIVA, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw the energy above the final one, step by step, on a logarithmic axis.

    Args:
        calc: A calculation that has run.
        ax: The matplotlib axes to draw on. By default those of a new figure.
        **style: Keywords for ``ax.plot``, such as ``label`` or ``color``.

    Returns:
        The axes, with a new line that has one point for each cycle of ``calc.history``, or for
        each of its ``inner`` steps if it has any. Differences below 1e-12 are drawn as 1e-12.

    Examples:
        >>> mol = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="6-31g", verbose=0)
        >>> ax = diva.plot.convergence(diva.DIVA(mol.RHF()).run())
        >>> ax.get_xlabel(), ax.get_yscale()
        ('step', 'log')
    """
    results = _results(calc)
    steps: list[Cycle] = []
    for cycle in results.history:
        steps.extend(cycle.inner or [cycle])
    excess = np.maximum([step.e_tot - results.e_tot for step in steps], 1e-12)
    ax = _draw(ax, excess, style, first=1, xlabel="step", ylabel=r"$E - E_\mathrm{final}$")
    ax.set_yscale("log")
    return ax


def _draw_sticks(ax: Axes | None, places: Array, heights: Array, style: dict[str, Any]) -> Axes:
    ax = _axes(ax)
    # A stick is three points: its foot, its top, and a NaN that breaks the line.
    breaks = np.full(len(places), np.nan)
    points = np.column_stack([np.zeros_like(heights), heights, breaks]).ravel()
    ax.plot(np.repeat(places, 3), points, **style)
    return ax


def _draw_lines(ax: Axes | None, lines: Excitations, style: dict[str, Any]) -> Axes:
    states = lines_of(lines)
    ax = _axes(ax)
    style = {"markevery": slice(1, None, 3), **_with_markers(style)}
    if states.dipoles is None:
        places, heights = states.e, states.singles
        labels = {"xlabel": "excitation energy", "ylabel": "share of single excitations"}
    else:
        places, heights = states.e * nist.HARTREE2EV, lines.oscillator_strength()
        labels = {"xlabel": "excitation energy / eV", "ylabel": "oscillator strength"}
    ax = _draw_sticks(ax, places, heights, style)
    if (unsure := ~states.converged).any():
        colour = ax.lines[-1].get_color()
        ax.scatter(places[unsure], np.nan_to_num(heights[unsure]), 80, colour, marker="x")
    ax.set(**labels)
    return ax


def spectrum(
    calc: Excitations | DIVA | Ionisation | Bands, ax: Axes | None = None, **style: Any
) -> Axes:
    """Draw excitations, or the ionisation energies of the extended Koopmans theorem, as sticks.

    Args:
        calc: ``Excitations`` that have run, or a calculation that has, or its ``ekt()``.
        ax: The matplotlib axes to draw on. By default those of a new figure.
        **style: Keywords for ``ax.plot``, such as ``label`` or ``color``.

    Returns:
        The axes, with one new line that holds all sticks. Each stands at its energy in eV,
        and is as high as its strength. An excitation has a dot, so that a dark one shows, and a
        cross if it has not converged. Without a dipole, its height is its share of singles. With
        k-points, the ionisations of all k are drawn.

    Examples:
        >>> mol = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="6-31g", verbose=0)
        >>> ax = diva.plot.spectrum(diva.DIVA(mol.RHF(), "pnof5").run())
        >>> print(f"{ax.lines[0].get_xdata()[0]:.1f} eV")
        16.2 eV
    """
    if isinstance(calc, Excitations):
        return _draw_lines(ax, calc, style)
    if not isinstance(calc, (Ionisation, Bands)):
        _results(calc)  # raises unless it is a calculation that has run
        calc = calc.ekt()
    energies = np.hstack([[], *calc.energies])
    strengths = np.hstack([[], *calc.strengths])
    ax = _draw_sticks(ax, energies * nist.HARTREE2EV, strengths, style)
    ax.set(xlabel="ionisation energy / eV", ylabel="strength", ylim=(0, 1.05))
    return ax
