"""Risk measures and portfolios from scenarios, whichever model made them."""

__all__: list[str] = []
