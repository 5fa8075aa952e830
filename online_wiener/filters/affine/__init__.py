"""The paper's estimator, which is affine in the samples: its gain does not depend on them."""
