"""The cases that `python -m scripts.benchmark` runs, a file for each topic."""
