"""What is assumed of the field: covariances, geometry, trend, noise and transforms."""
