"""What a store would have earned on a record of prices: alone, by several strategies, and as one of a large fleet."""
