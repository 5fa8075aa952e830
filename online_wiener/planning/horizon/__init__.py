"""Planning over a receding horizon."""
