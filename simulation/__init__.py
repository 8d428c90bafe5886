"""The simulated depot, and the runs over history that use it. `runs` is the place to start."""
