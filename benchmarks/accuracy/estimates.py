"""Atomisation energies and barriers against their real values, from a small basis."""

from itertools import product

import numpy

from . import references
from .report import cell, table
from .systems import Molecule, atoms_of
from .thermochemistry import energy, largest, mean_absolute

METHODS = ("CCSD(T), frozen core", "cumulant, frozen core", "with fading triples", "best estimate")
SETS = {"W4-11": "atomisations of W4-11", "BH76": "barriers of BH76"}


def species(name):
    entry = references.load("estimates")["species"][name]["mol"]
    atoms = atoms_of(entry["atom"])
    return Molecule(name, atoms, "cc-pvtz", spin=entry["spin"], second_row_basis="cc-pv(t+d)z")


def reactions(plan, name):
    """Each with its real energy."""
    entries = references.load("estimates")["reactions"]
    return [
        (
            dict(zip(map(species, entry["species"]), entry["counts"], strict=True)),
            entry["reference"],
        )
        for entry in (entries[index] for index in plan.estimates)
        if entry["set"] == name
    ]


def estimate_cases(plan):
    systems = [system for name in SETS for each, _ in reactions(plan, name) for system in each]
    return list(product(systems, METHODS))


def error_cells(chosen, method, store):
    records = [store.read(system, method) for reaction, _ in chosen for system in reaction]

    def errors():
        return numpy.array([energy(store, reaction, method) - real for reaction, real in chosen])

    return [
        cell(records, lambda: mean_absolute(errors())),
        cell(records, lambda: largest(errors()), "+.1f"),
    ]


def estimate_table(plan, store):
    sets = {name: chosen for name in SETS if (chosen := reactions(plan, name))}
    header = [x for name in sets for x in (f"{len(sets[name])} {SETS[name]}", "largest")]
    rows = [
        [method, *(x for chosen in sets.values() for x in error_cells(chosen, method, store))]
        for method in METHODS
    ]
    title = "From cc-pVTZ: mean absolute error against the real values, in kcal/mol"
    return table(title, ["method", *header], rows)
