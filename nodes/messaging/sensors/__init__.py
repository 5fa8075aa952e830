"""What a vehicle's messages mean, for the live estimator and the readers of logs alike."""
