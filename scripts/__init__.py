"""Benchmarks and replications: run each as `python -m scripts.NAME`."""
