import numpy as np
import pytest
from scipy.signal import lfilter

from bayesopt.estimators import convergence
from bayesopt.estimators.convergence import diagnose, longest_rejections, next_check


@pytest.fixture
def draws():
    rng = np.random.default_rng(0)
    return {"a": rng.normal(size=(10, 1000)), "b": rng.normal(size=(10, 1000))}


def test_independent_draws_have_converged(draws):
    diagnosis = diagnose(["a", "b"], draws)
    assert diagnosis.converged
    assert diagnosis.ess == pytest.approx(10_000, rel=0.15)


def test_a_chain_that_sits_elsewhere_is_named_by_its_parameter(draws):
    draws["b"][3] += 1
    problem = diagnose(["a", "b"], draws).problems[0]
    assert problem.startswith("R-hat is not below 1.01 for b (1.0")


def test_slow_mixing_has_a_low_ess_and_needs_more_draws(draws):
    draws["a"] = lfilter([1], [1, -0.97], draws["a"])
    diagnosis = diagnose(["a", "b"], draws)
    assert any(problem.startswith("ESS is below 400 for a (") for problem in diagnosis.problems)
    assert diagnosis.draws_needed > 2000


def test_a_stuck_chain_is_flagged_where_r_hat_and_ess_pass():
    chains = np.random.default_rng(0).normal(size=(40, 1000))
    chains[7, 375:625] = chains[7, 374] = 0.67
    assert diagnose(["a"], {"a": chains}).problems == ["Chain 7 is stuck, with up to 250 rejections in a row."]


def test_constant_draws_have_not_converged():
    problems = diagnose(["a"], {"a": np.ones((4, 500))}).problems
    assert "Chains 0, 1, 2, 3 are stuck" in problems[-1]


def test_longest_rejections_count_iterations_in_which_nothing_moved():
    a = np.array([[1, 1, 1, 2, 2], [1, 2, 3, 4, 5], [1, 1, 1, 1, 1]])
    b = np.array([[0, 0, 0, 0, 0], [0, 0, 0, 0, 0], [0, 1, 1, 1, 1]])
    assert longest_rejections({"a": a, "b": b}).tolist() == [2, 0, 3]


def test_checks_fall_on_the_same_counts_wherever_a_run_resumes():
    checks = [count for count in range(3000) if next_check(count) == count]
    assert checks[:3] == [100, 150, 200]
    assert all(next_check(count) == min(c for c in checks if c >= count) for count in range(checks[-1]))


def test_losing_the_race_to_import_arviz_is_survived(monkeypatch):
    outcomes = [FileNotFoundError("daily_warning.tmp"), np]

    def import_module(_):
        if isinstance(outcome := outcomes.pop(0), Exception):
            raise outcome
        return outcome

    monkeypatch.setattr(convergence, "import_module", import_module)
    assert convergence.import_arviz.__wrapped__() is np
