"""Volatility with parts that the whole panel shares."""
