"""The planner: a problem goes in, and a checked plan comes out. docs/model.md gives the model.

`stores` and `bays` describe the batteries of a `problem`, and `slots` lays them out as arrays. `model` states the MILP
in the terms of `algebra`, and `solvers` solve it, for a large fleet in `groups`. `heuristic` plans without a solver.
`outcome` checks either result, and `planner` ties these steps together.
"""
