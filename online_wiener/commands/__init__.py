"""Commands of the library. Each imports its heavy modules only when it runs."""
