"""The node that says where to go next."""
