"""Dissociation curves against FCI."""

from itertools import product

import numpy

from .report import cell, table
from .systems import stretched


def points(plan, name):
    return [stretched(name, plan.curves[name][0], factor) for factor in plan.factors]


def records(plan, store, name, method):
    return [store.read(system, method) for system in points(plan, name)]


def energies(found):
    return numpy.array([record.get("energy", numpy.nan) for record in found])


def curve_cases(plan):
    return [
        case
        for name, (_, reference) in plan.curves.items()
        for case in product(points(plan, name), (reference, *plan.methods))
    ]


def curve_table(plan, store):
    def non_parallelity(name, method):
        exact = records(plan, store, name, plan.curves[name][1])
        found = records(plan, store, name, method)
        return cell(found + exact, lambda: 1000 * numpy.ptp(energies(found) - energies(exact)))

    rows = [
        [method, *(non_parallelity(name, method) for name in plan.curves)]
        for method in plan.methods
    ]
    title = "Dissociation curves: largest less smallest error against FCI in mEh"
    return table(title, ["method", *plan.curves], rows)
