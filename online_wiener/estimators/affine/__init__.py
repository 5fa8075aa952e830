"""The paper's estimator, whose gain does not depend on the data."""
