"""Planning over recorded history with perfect foresight, and the choice of a billing period's peak."""
