"""Dynamic conditional correlation copulas: the benchmarks for the factor models."""
