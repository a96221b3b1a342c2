"""Pictures of a result: observations, estimate and uncertainty side by side."""
