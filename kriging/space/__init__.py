"""Points sorted into a kd-tree, and the searches that it serves."""
