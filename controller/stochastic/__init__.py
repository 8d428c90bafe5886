"""Trading stored energy under uncertain prices, by stochastic dynamic programming.

After van der Kooij, Kempker, van den Berg and Bhulai, "Optimal Battery Charging in Smart Grids with Price Forecasts".
An array of `values` has the store's levels, from empty to full, on its last axis. It holds the expected profit still to
come, divided by the energy of one interval at full power, so that it compares with prices per kWh.
"""
