"""Commands of the nodes. Each imports its heavy modules only when it runs."""
