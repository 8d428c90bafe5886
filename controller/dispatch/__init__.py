"""Charging without a solver: one vehicle by the methods of Link et al. (2010), and a fleet built on them."""
