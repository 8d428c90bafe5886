"""The tariff, interval by interval, and the bill that follows from it."""
