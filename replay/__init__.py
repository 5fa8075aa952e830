"""Works on recorded logs: `readers` decode them, `run` maps them, and `player` feeds the nodes."""
