import itertools
import math
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import bayesopt as bo


@pytest.mark.parametrize("seeds", [10**12, itertools.count()])
def test_too_many_seeds_are_refused(seeds):
    with pytest.raises(bo.InputError, match="1,000,000"):
        bo.replicate(abs, seeds)


def test_new_processes_give_the_results_in_the_order_of_the_seeds():
    assert bo.replicate(math.factorial, [4, 0, 3, 4], workers=2) == [24, 1, 6, 24]


def test_a_stopped_study_goes_on_from_its_file(tmp_path):
    path, calls = tmp_path / "study.jsonl", []

    def study(seed):
        calls.append(seed)
        if calls == [0, 1, 2]:
            raise KeyboardInterrupt
        return {"draws": np.arange(seed), "half": np.float32(seed / 2)}

    with pytest.raises(KeyboardInterrupt):
        bo.replicate(study, 4, path=path, workers=1)
    path.write_text(path.read_text() + '{"seed": 2, "res')
    expected = [{"draws": list(range(seed)), "half": seed / 2} for seed in range(4)]
    assert bo.replicate(study, 4, path=path, workers=1) == expected
    assert bo.replicate(study, [3, 1], path=path) == [expected[3], expected[1]]
    assert calls == [0, 1, 2, 2, 3] and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("content", [b"date,close\n", b"no line end", b'{"a": 1}\n', b"[1]\n", b"\x89HDF\r\n\xff"])
def test_another_file_is_left_alone(content, tmp_path):
    (path := tmp_path / "mine").write_bytes(content)
    with pytest.raises(bo.InputError, match="not a file of replications"):
        bo.replicate(abs, 2, path=path, workers=1)
    assert path.read_bytes() == content


def test_bad_arguments_are_named(tmp_path):
    cases = {"cannot be called": (3, 2), "seeds must be": (abs, 2.5), "A seed must": (abs, [-1]), "JSON": (complex, 1)}
    for message, arguments in cases.items():
        with pytest.raises(bo.InputError, match=message):
            bo.replicate(*arguments, path=tmp_path / "study.jsonl", workers=1)


@pytest.mark.slow
def test_a_pool_that_dies_is_reported():
    with (
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
        pytest.raises(ConnectionError, match="workers were lost"),
    ):
        bo.replicate(os._exit, [1], pool)
