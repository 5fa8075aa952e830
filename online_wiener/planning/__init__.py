"""Choosing inputs that lower the expected error."""
