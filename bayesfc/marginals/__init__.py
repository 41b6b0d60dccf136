"""Each asset's own model: mean, volatility and innovations, fitted for all assets at once."""
