"""The size-consistency error: a molecule and a distant helium atom, less each of them alone."""

from itertools import product

from .methods import FIXED_K, OF_PAIRS, at_fixed_k
from .report import KCAL, cell, table
from .systems import stretched, with_helium


def systems(plan):
    return with_helium(stretched(*plan.fragment, 1))


def consistency_cases(plan):
    fixed = [at_fixed_k(method) for method in plan.methods if method in OF_PAIRS]
    return list(product(systems(plan), (*plan.methods, *fixed)))


def consistency_table(plan, store):
    def error(method):
        records = pair, one, other = [store.read(system, method) for system in systems(plan)]
        return cell(
            records, lambda: KCAL * (pair["energy"] - one["energy"] - other["energy"]), "+.2f"
        )

    rows = [
        [method, error(method), error(at_fixed_k(method)) if method in OF_PAIRS else ""]
        for method in plan.methods
    ]
    title = "Size consistency of {}/{} and He at 100 Å: error in kcal/mol".format(*plan.fragment)
    return table(title, ["method", "default", f"weak_per_pair={FIXED_K}"], rows)
