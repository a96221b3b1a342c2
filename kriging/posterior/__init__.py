"""The field given the observations: its mean, its variance and their calibration."""
