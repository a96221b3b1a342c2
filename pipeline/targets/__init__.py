"""Where the output goes: the grid, the cells of it that are wanted, and their covariates."""
