"""Logs in and out: readers, the player and the offline run."""
