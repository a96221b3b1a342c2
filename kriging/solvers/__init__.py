"""Krylov solvers for (K + noise) x = b, their preconditioners, and the loop that checks them."""
