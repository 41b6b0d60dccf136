"""Linear factor copulas with fat-tailed, skewed shocks, fitted by matching moments."""
