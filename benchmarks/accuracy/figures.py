"""The two figures. They show a few methods; the tables have them all."""

import numpy
from matplotlib.figure import Figure

from . import curves, hubbard

STYLES = {
    "MP2": "C7",
    "B3LYP": "C8",
    "muller": "C0",
    "range-separated": "C4",
    "pnof7": "C2",
    "gnof": "C3",
    "tows-pastor": "C5",
    "tows-pastor, scaling": "C1",
}


def draw(axes, x, records, method, scale=1):
    """A cross marks an unconverged run, and a run without an energy leaves a gap."""
    y = curves.energies(records) / scale
    axes.plot(x, y, ".-", color=STYLES[method], label=method, linewidth=1)
    failed = numpy.array([record["status"] != "ok" for record in records])
    axes.plot(numpy.array(x)[failed], y[failed], "x", color=STYLES[method])


def panels(count):
    figure = Figure(figsize=(1.8 + 2.6 * count, 3.2), layout="constrained")
    return figure, figure.subplots(1, count, squeeze=False)[0]


def finish(figure, label):
    first = figure.axes[0]
    first.set_ylabel(label)
    figure.legend(*first.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def curve_figure(plan, store):
    figure, row = panels(len(plan.curves))
    for axes, (name, (basis, reference)) in zip(row, plan.curves.items(), strict=True):
        exact = curves.energies(curves.records(plan, store, name, reference))
        axes.plot(plan.factors, exact, "ko-", label="FCI", linewidth=2)
        for method in STYLES:
            if method in plan.methods:
                draw(axes, plan.factors, curves.records(plan, store, name, method), method)
        axes.set(title=f"{name}/{basis}", xlabel="bond length / r")
    return finish(figure, "energy / Eh")


def ring_figure(plan, store):
    strengths = sorted({ring.U for ring in plan.rings})
    figure, row = panels(len(strengths))
    for axes, U in zip(row, strengths, strict=True):
        rings = [ring for ring in plan.rings if ring.U == U]
        sites = numpy.array([ring.sites for ring in rings])
        filling = [ring.electrons / ring.sites for ring in rings]
        exact = curves.energies(map(hubbard.bethe, rings)) / sites
        axes.plot(filling, exact, "ko-", label="Bethe ansatz", linewidth=2)
        for method in ("muller", "pnof7", "gnof", "tows-pastor", "tows-pastor, scaling"):
            if method in plan.lattice_methods:
                draw(axes, filling, [store.read(ring, method) for ring in rings], method, sites)
        axes.set(title=f"U = {U:g}", xlabel="electrons per site")
    return finish(figure, "energy per site / t")
