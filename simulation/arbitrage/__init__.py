"""What a store of energy would have earned by trading on a record of past prices.

`takers` trades one store that is too small to move the price, and `makers` trades fleets that are large enough to.
`study` runs both over the `prices`, and `table` writes the results. The dynamic programmes are those of
`voltyard.controller.stochastic`, after van der Kooij et al., "Optimal Battery Charging in Smart Grids with Price
Forecasts".
"""
