"""Readers that turn logs, as people have them, into survey events."""
