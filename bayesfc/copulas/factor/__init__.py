"""Closed-form factor copulas whose loadings are shared within groups."""
