"""Studies, which run many scenarios of one depot and compare each with a baseline.

`definition` reads the study file. `scenarios` expands it into scenarios, with the site and data that `inputs` builds
for each. A scenario needs two runs, its own and its baseline's, and each run is a `job`. `runner` hands the jobs to
`processes` or `cluster`, saves finished runs through `store`, and writes the results through `table`.
"""
