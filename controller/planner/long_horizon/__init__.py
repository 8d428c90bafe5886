"""Planning over recorded history, with all of it known."""
