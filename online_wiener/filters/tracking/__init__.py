"""The filter that corrects the position as it maps."""
