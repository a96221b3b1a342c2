"""Empirical variograms, and covariances fitted to them."""
