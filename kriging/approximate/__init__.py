"""Models that trade exactness for speed: product trees, CS+FIC and multiscale bases."""
