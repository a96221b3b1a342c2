"""From a solved system to means and variances at targets."""
