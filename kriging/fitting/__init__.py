"""Fitting a covariance and its noise to observations, by a Vecchia likelihood with weak priors."""
