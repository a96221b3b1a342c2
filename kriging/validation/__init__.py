"""Scoring models on observations that were hidden from them."""
