"""Measurements of speed, memory and cost, which write the tables of docs/performance.md.

Each benchmark runs with `python -m benchmarks.<name>`, and lists the page's blocks that it writes in `BLOCKS`.
`report`, `cases`, `prices`, `parallel` and `command_line` serve the benchmarks. `paper_milp` and `vehicle_lp` are
reference models, which the tests use too.
"""
