"""The conventions that say which variable is a value, a position, a time or a level."""
