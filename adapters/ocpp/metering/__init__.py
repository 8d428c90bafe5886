"""Power, phase currents and state of charge, from the meter values that chargers send."""
