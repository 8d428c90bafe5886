"""Trading stored energy under uncertain prices, by stochastic dynamic programming.

The method is that of van der Kooij, Kempker, van den Berg and Bhulai, "Optimal Battery Charging in Smart Grids with
Price Forecasts". Equation numbers in this package are theirs, and the symbols are these:

    x        the store's level, in steps. A step is the energy of one interval at full power
    u        a move, from -1 (selling at full power) to 1 (buying at full power)
    p        the price of a kWh
    R(u, p)  the reward of a move
    V_t(x)   the value of a level: the profit that is expected from interval t on

Rewards and values are divided by the energy of a step, so that they compare with prices per kWh. An array of `values`
has the levels, from empty to full, on its last axis. The `worth` of a step is its marginal value, V(x + 1) - V(x).
"""
