"""Ways to multiply by the covariance matrix K, and to sum its rows at new points."""
