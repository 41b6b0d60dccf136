"""Copulas: one protocol, and a folder for each family of models."""
