"""What the gateway asks of stations."""
