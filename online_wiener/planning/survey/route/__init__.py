"""The route of a survey: lanes where the map needs them, joined within the area."""
