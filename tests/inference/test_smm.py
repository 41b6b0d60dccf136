"""Moment matching on a linear model, where least squares has closed forms."""

import numpy as np
import pytest

from bayesfc.inference.smm import MomentProblem, match_moments

DESIGN = np.c_[np.ones(5), np.arange(5.0)]
ROOT = np.tril(np.ones((5, 5))) * [1.0, 0.5, 2.0, 0.3, 1.0] / 20


def problem(seed):
    noise = np.random.default_rng(seed).normal(size=(501, 5)) @ ROOT.T
    observed, box = DESIGN @ [1.0, -0.5] + noise[0], np.full(2, 10.0)
    functions = (lambda point: DESIGN @ point, lambda point: DESIGN)
    return MomentProblem(*functions, np.zeros(2), -box, box, observed, observed + noise[1:], 400)


@pytest.mark.parametrize("weighting", ["identity", "efficient"])
def test_estimate_and_sandwich_match_dense_algebra(weighting):
    case = problem(0)
    covariance = np.cov(case.resampled.T)
    weights = np.eye(5) if weighting == "identity" else np.linalg.inv(covariance)
    solve = np.linalg.solve(DESIGN.T @ weights @ DESIGN, DESIGN.T @ weights)
    fit = match_moments(case, weighting, 0)
    assert fit.point == pytest.approx(solve @ case.observed, abs=1e-5)
    assert fit.covariance == pytest.approx(solve @ covariance @ solve.T)


def test_j_test_has_its_nominal_size():
    p_values = np.array(
        [match_moments(problem(i), "identity", i).j_test.p_value for i in range(300)]
    )
    assert np.mean(p_values < 0.1) == pytest.approx(0.1, abs=0.05)
    assert p_values.mean() == pytest.approx(0.5, abs=0.05)
