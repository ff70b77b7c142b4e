"""What the ring and the molecule share."""

from matplotlib import pyplot
from pyscf import diva


def solve(mf, **options):
    """One calculation, with a dot for progress. No unconverged number is drawn."""
    calc = diva.DIVA(mf).run(verbose=0, chkfile=None, **options)
    if not calc.converged:
        raise RuntimeError(f"not converged ({calc.stop_reason}) with {options}")
    print(".", end="", flush=True)
    return calc


def panels(rows, columns, width, height, **shared):
    return pyplot.subplots(rows, columns, figsize=(width, height), layout="constrained", **shared)
