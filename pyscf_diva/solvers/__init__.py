"""The minimisers. Nothing here names a functional or imports PySCF."""
