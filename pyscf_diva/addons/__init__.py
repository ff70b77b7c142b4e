"""What stands on top of ``DIVA``. Each module adds its methods to the class, as PySCF's do."""

from pyscf_diva.addons import grad, handover, hessian, scanner

__all__ = ["grad", "handover", "hessian", "scanner"]
