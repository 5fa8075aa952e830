"""The node that turns the vehicle's messages into its state and the map."""
