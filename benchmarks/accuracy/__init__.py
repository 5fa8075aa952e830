"""Accuracy beside a GP and EKF-SLAM."""
