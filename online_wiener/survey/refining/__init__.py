"""The best track and the detailed map, from the record of a whole mission."""
