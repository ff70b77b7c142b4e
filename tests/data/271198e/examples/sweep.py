"""A sweep over U on any ``concurrent.futures`` executor.

Each task builds its own mean field, since many do not pickle, and returns plain data.
With ``--dask`` it runs on a local Dask cluster. For a real cluster, give ``Client`` the
address of your scheduler.
"""

import sys
from concurrent.futures import Executor, ProcessPoolExecutor
from multiprocessing import get_context

from pyscf import diva, lib


def solve(U: float) -> dict:
    lib.num_threads(1)  # the executor runs one task on each core
    mf = diva.lattice.hubbard(diva.lattice.chain(8), U, nelec=8).set(verbose=0)
    calc = diva.DIVA(mf, functional="tows-pastor").run()
    return {"U": U, "e_tot": calc.e_tot, "converged": calc.converged, "pks": calc.pks}


def sweep(executor: Executor) -> None:
    for result in executor.map(solve, [1.0, 2.0, 4.0, 8.0]):
        print("U = {U}: {e_tot:.6f}, converged: {converged}".format(**result))


if __name__ == "__main__":
    if "--dask" in sys.argv:
        from dask.distributed import Client, LocalCluster

        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with (
            LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
            Client(cluster) as client,
        ):
            sweep(client.get_executor())
    else:
        # A forked process can hang in OpenMP, so start the workers afresh.
        with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
            sweep(pool)
