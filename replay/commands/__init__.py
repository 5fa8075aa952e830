"""Commands on logs. Each imports its heavy modules only when it runs."""
