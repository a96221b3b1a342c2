"""Series of slices, on plain arrays: their background, and the form of their model."""
