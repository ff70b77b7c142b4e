"""Run the cases that are not stored yet, with one task for each system."""

import sys
from concurrent.futures import as_completed

from .measure import measure


def missing(cases, store):
    """The methods that each system still needs, from pairs of a system and a method."""
    tasks = {}
    for system, method in dict.fromkeys(cases):
        if not store.has(system, method):
            tasks.setdefault(system, []).append(method)
    return tasks


def complete(cases, store, executor):
    tasks = missing(cases, store)
    futures = {
        executor.submit(measure, system, methods, store): system
        for system, methods in tasks.items()
    }
    try:
        for count, future in enumerate(as_completed(futures), 1):
            line = f"{count}/{len(futures)} {futures[future].name}: {future.result():.1f} s"
            print(line, file=sys.stderr, flush=True)
    finally:
        for future in futures:
            future.cancel()
