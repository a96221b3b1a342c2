"""Regression on Gaussian bases of several scales, centred on a few of the observations."""
