"""Surveys of a plane region: settings, events, the mapper and its maps."""
