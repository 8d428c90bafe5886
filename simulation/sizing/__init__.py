"""Chooses the PV, wind, storage and grid connection that give a depot the lowest lifecycle cost.

The cost model is that of Gunter, Afridi and Perreault, "Optimal Design of Grid-Connected PEV Charging Systems with
Integrated Distributed Resources". Start reading at `run`, which calls the other modules in order.
"""
