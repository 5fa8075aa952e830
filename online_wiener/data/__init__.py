"""What happened on a mission: its events, their columns, and how the vehicle moves."""
