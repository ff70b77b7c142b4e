"""Errors of the 1-RDM, the dipole and V_Hxc against FCI."""

from itertools import product

import numpy

from .methods import FOLLOW_UPS
from .report import cell, table
from .systems import stretched

FACTORS = (1, 2)


def geometries(plan):
    return [stretched(*plan.density, factor, density=True) for factor in FACTORS]


def methods(plan):
    """AC0 and the triples have no 1-RDM."""
    return [method for method in plan.methods if method not in ("AC0", *FOLLOW_UPS)]


def density_cases(plan):
    return list(product(geometries(plan), ("FCI", *methods(plan))))


def weighted_rms(difference, weights):
    """Without the constant that fits best."""
    centred = difference - numpy.average(difference, weights=weights)
    return numpy.sqrt(numpy.average(centred**2, weights=weights))


def error_cells(found, exact):
    both = [found, exact]
    potentials = [record.get("potential", record) for record in both]

    def distance(key):
        return numpy.linalg.norm(numpy.subtract(found[key], exact[key]))

    def potential_error():
        difference = numpy.subtract(*(record["v_hxc"] for record in potentials))
        return weighted_rms(difference, numpy.diag(exact["rdm1"]))

    return [
        cell(both, lambda: distance("rdm1"), ".3f"),
        cell(both, lambda: distance("dipole"), ".3f"),
        cell(both + potentials, potential_error, ".3f"),
    ]


def density_table(plan, store):
    header = ["method"]
    for factor in FACTORS:
        header += [f"{name}, {factor} r" for name in ("1-RDM", "dipole / D", "V_Hxc / Eh")]
    rows = []
    for method in methods(plan):
        rows.append([method])
        for system in geometries(plan):
            rows[-1] += error_cells(store.read(system, method), store.read(system, "FCI"))
    return table("Density of {}/{}: error against FCI".format(*plan.density), header, rows)
