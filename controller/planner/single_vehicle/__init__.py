"""The cheapest charging of one vehicle against known prices, without a solver."""
