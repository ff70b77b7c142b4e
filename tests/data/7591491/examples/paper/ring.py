"""The paper's figures of the Hubbard ring, with 202 sites and t = 1."""

from functools import cache

import numpy as np
from common import panels, solve
from pyscf import diva

lattice = diva.lattice
REPULSIONS = (1, 4, 8)
LINES = {
    "Töws–Pastor, scaling": ("tows-pastor", "scaling", {"color": "C1"}),
    "Töws–Pastor, minimum": ("tows-pastor", "soft", {"color": "C1", "linestyle": "--"}),
    "Müller, scaling": ("muller", "scaling", {"color": "C0"}),
    "Müller, minimum": ("muller", "soft", {"color": "C0", "linestyle": "--"}),
}
EXACT = {"color": "0.3", "marker": "o", "markersize": 3, "linestyle": "none"}


def sites(small):
    return 6 if small else 202


def closed_shells(small):
    """Electron counts 4k + 2, more densely near half filling."""
    below = [2] if small else [2, 14, 30, 50, 70, 86, 102, 118, 134, 150, 166, 182, 190, 198]
    return np.array([*below, sites(small), *(2 * sites(small) - np.array(below[::-1]))])


@cache
def result(size, U, nelec, line):
    """The energy per site, V_xc, and the occupation of one spin against k."""
    functional, algorithm, _ = LINES[line]
    mf = lattice.hubbard(lattice.chain(size, periodic=True), U, nelec)
    calc = solve(mf.set(verbose=0), functional=functional, algorithm=algorithm)
    return calc.e_tot / size, calc.v_xc[0], np.fft.rfft(calc.make_rdm1()[0]).real / 2


def cumulant_v_xc(size, U):
    """Fillings, and ∂E_xc/∂n between neighbouring closed shells.

    A run's own v_xc takes its constant from the extended Koopmans theorem, which fails at large U.
    The most dilute rings are left out, since they have no true minimum there.
    """
    h = lattice.chain(size, periodic=True)
    counts = np.arange(2, 2 * size, 4)
    counts = counts[abs(counts / size - 1) < 0.9]
    energies = []
    for nelec in counts:
        mf = lattice.hubbard(h, U, nelec).set(verbose=0)
        free = 2 * np.linalg.eigvalsh(h)[: nelec // 2].sum()
        hartree = U * nelec**2 / (4 * size)
        energies.append(solve(mf, functional="cumulant", searches=1).e_tot - free - hartree)
    return (counts[1:] - 2) / size, np.diff(energies) / 4


def energy(small):
    figure, axes = panels(2, 3, 11, 6.2, sharex=True)
    size, counts = sites(small), closed_shells(small)
    for (top, bottom), U in zip(axes.T, REPULSIONS, strict=True):
        exact = lattice.bethe_energy(counts / size, U)
        for line, (*_, style) in LINES.items():
            energies = [result(size, U, nelec, line)[0] for nelec in counts]
            top.plot(counts / size, energies, label=line, **style)
            bottom.plot(counts / size, energies - exact, label=line, **style)
        top.plot(counts / size, exact, label="Bethe ansatz", **EXACT)
        top.set_title(f"U = {U}")
        bottom.set(title=f"U = {U}, less the Bethe ansatz", xlabel="filling n")
        bottom.grid(axis="y")
    for ax in axes[:, 0]:
        ax.set_ylabel("energy per site")
    axes[0, 2].legend(loc="upper left")
    return figure


def occupations(small):
    figure, axes = panels(2, 3, 11, 5.6, sharex=True, sharey=True)
    size = sites(small)
    for row, nelec in zip(axes, (size, 10 if small else 302), strict=True):
        for ax, U in zip(row, REPULSIONS, strict=True):
            for line, (*_, style) in LINES.items():
                values = result(size, U, nelec, line)[2]
                ax.plot(np.linspace(0, 1, len(values)), values, label=line, **style)
            ax.set_title(f"n = {nelec / size:.2g}, U = {U}")
        row[0].set_ylabel("occupation of one spin")
    for ax in axes[1]:
        ax.set_xlabel("k / π")
    axes[1, 0].legend(loc="lower left")
    return figure


def _draw_potential(ax, small, U):
    size, counts = sites(small), closed_shells(small)
    fillings = counts / size
    # A gap at half filling leaves the jump open.
    jump = np.where(counts == size, np.nan, 0.0)
    for line in ("Töws–Pastor, scaling", "Töws–Pastor, minimum"):
        values = [result(size, U, nelec, line)[1] for nelec in counts]
        ax.plot(fillings, values + jump, label=line, **LINES[line][2])
    # The cumulant functional costs N⁵, so it gets a shorter ring.
    short = min(size, 30)
    style = {"color": "C3", "marker": "s", "markersize": 4, "linestyle": "none"}
    ax.plot(*cumulant_v_xc(short, U), label=f"cumulant, {short} sites", **style)
    balda = lattice.balda_v_xc(fillings, U) + jump
    ax.plot(fillings, balda, label="BALDA", color="C2", linestyle=":")
    exact = lattice.bethe_v_xc(fillings, U) + jump
    ax.plot(fillings, exact, label="Bethe ansatz", **EXACT)


def potential(small):
    figure, axes = panels(1, 2, 11, 4.6, sharey=True)
    for ax, U in zip(axes, (4, 8), strict=True):
        _draw_potential(ax, small, U)
        ax.set(title=f"U = {U}", xlabel="filling n")
    axes[0].set_ylabel(r"$V_\mathrm{xc}$")
    axes[0].legend(loc="lower right")
    inset = axes[0].inset_axes((0.11, 0.6, 0.36, 0.32), title="U = 1")
    _draw_potential(inset, small, 1)
    return figure
