"""What stations send, and what the gateway makes of it."""
