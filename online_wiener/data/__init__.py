"""What happened on a mission: its events, their record, and how the vehicle moves."""
