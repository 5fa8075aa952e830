"""The node that serves the live page."""
