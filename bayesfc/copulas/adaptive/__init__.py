"""The adaptive factor copula: every asset learns its own loadings."""
