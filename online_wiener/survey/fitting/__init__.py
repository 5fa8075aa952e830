"""Settings fitted from a log."""
