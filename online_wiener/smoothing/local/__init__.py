"""A map on a local basis from a whole mission, alone or together with the track."""
