"""What --series keeps and reads again: slices' observations, and what was learned from them."""
