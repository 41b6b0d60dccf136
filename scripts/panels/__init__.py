"""The parts of `scripts.backtest_panels`."""
