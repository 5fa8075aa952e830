"""The commands that work on logs. Each imports its slow modules only when it runs."""
