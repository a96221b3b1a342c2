"""Where things are: axes, cells, units and reference systems. Nothing here knows a file."""
