"""Fixtures for all tests."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def market_data():
    """The folder of real panels. They are licensed data, so tests skip without it."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("BAYESFC_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("no real market data: set BAYESFC_TEST_DATA to its folder")
    return folder
