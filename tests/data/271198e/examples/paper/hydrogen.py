"""The paper's figures of H2 in 6-31G, with Müller's functional, from an SVWN start."""

import json
from functools import cache
from pathlib import Path

import numpy as np
from common import panels, solve
from pyscf import diva, gto

# Other programs, MOLGW among them, confirm these energies: see tests/data/README.md.
DATA = Path(__file__).resolve().parents[2] / "tests" / "data" / "molecules.json"
REFERENCE = {float(row["name"][3:]): row for row in json.loads(DATA.read_text())["h2_curve"]}
POINTS = {"color": "k", "marker": "o", "fillstyle": "none", "linestyle": "none"}
CYCLES = ({"linestyle": ":"}, {"linestyle": "--"}, {"linestyle": "-."})


def distances(small):
    return [1.0] if small else [0.4, 0.5, 0.6, 0.74, 0.85, *np.arange(1.0, 4.1, 0.25)]


@cache
def kohn_sham(distance):
    mol = gto.M(atom=f"H 0 0 0; H 0 0 {distance}", basis="6-31g", verbose=0)
    return mol.RKS(xc="svwn").run()


@cache
def soft(distance):
    return solve(kohn_sham(distance), init_potential="scf")


def cycle(small, index, key):
    """What SOFT-DIVA had in one cycle, at each distance."""
    histories = [soft(distance).history for distance in distances(small)]
    return np.array([history[min(index, len(history) - 1)][key] for history in histories])


def convergence(small):
    figure, ax = panels(1, 1, 7.5, 4.4)
    ax.set_title("H2 at 1 Å")
    loose = {"conv_tol": 1e-5, "conv_tol_dm": 1e-2, "conv_tol_gap": 0.1} if small else {}
    for label, options in {
        "mono, ray": {"algorithm": "mono", "trial": "ray"},
        "multi, ray": {"algorithm": "multi", "trial": "ray"},
        "SOFT-DIVA, ray, the paper's start": {"trial": "ray", "init_potential": "scf"},
        "the default": {},
    }.items():
        calc = solve(kohn_sham(1.0), **options, **loose)
        diva.plot.convergence(calc, ax, label=label, markersize=2.5)
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def curve(small):
    figure, axes = panels(1, 2, 11, 4.2)
    grid = distances(small)
    final = np.array([soft(distance).e_tot for distance in grid])
    for index, style in enumerate(CYCLES):
        energies, label = cycle(small, index, "e_tot"), f"cycle {index + 1}"
        axes[0].plot(grid, energies, label=label, **style)
        axes[1].semilogy(grid, np.maximum(energies - final, 1e-10), label=label, **style)
    axes[0].plot(grid, final, label="converged", color="k", linewidth=1)
    reference = [row["e_tot"] for row in REFERENCE.values()]
    axes[0].plot(list(REFERENCE), reference, label="reference", **POINTS)
    axes[0].set(title="SOFT-DIVA", xlabel="distance / Å", ylabel="energy / Eh", ylim=(-1.17, -0.9))
    axes[1].set(title="above the converged energy", xlabel="distance / Å", ylabel="Eh")
    axes[0].legend(loc="lower right")
    return figure


def natural_occupations(small):
    figure, axes = panels(1, 2, 11, 4.0)
    grid = distances(small)
    ours = np.array([soft(distance).mo_occ for distance in grid]).T
    reference = np.array([row["natural_occupations"] for row in REFERENCE.values()]).T
    for orbital in range(4):
        ax = axes[orbital // 2]
        ax.plot(grid, ours[orbital], label=f"orbital {orbital + 1}", color=f"C{orbital}")
        ax.plot(list(REFERENCE), reference[orbital], label=f"reference {orbital + 1}", **POINTS)
    for ax, title in zip(axes, ("the bond", "the weak orbitals"), strict=True):
        ax.set(title=title, xlabel="distance / Å", ylabel="natural occupation")
        ax.legend()
    return figure


def lowdin_occupations(small):
    figure, axes = panels(1, 2, 11, 4.2)
    grid = distances(small)
    final = np.array([soft(distance).site_occ for distance in grid])
    roots = [np.linalg.inv(soft(distance).oao_coeff) for distance in grid]
    densities = [kohn_sham(distance).make_rdm1() for distance in grid]
    dft = np.einsum("rij,rjk,rki->ri", roots, densities, roots)
    for site, (ax, title) in enumerate(zip(axes, ("1s", "2s"), strict=True)):
        ax.plot(grid, dft[:, site], "s", label="DFT", color="0.5", fillstyle="none")
        for index, style in enumerate(CYCLES):
            values = cycle(small, index, "site_occ")[:, site]
            ax.plot(grid, values, label=f"cycle {index + 1}", **style)
        ax.plot(grid, final[:, site], label="converged", **POINTS)
        ax.set(
            title=f"{title} of the first atom", xlabel="distance / Å", ylabel="Löwdin occupation"
        )
        ax.set_ylim(0.25, 0.75)
    axes[0].legend()
    return figure
