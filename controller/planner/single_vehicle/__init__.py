"""One vehicle that follows prices."""
