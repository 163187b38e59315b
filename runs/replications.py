"""What the Monte Carlo studies share: replications on every core, kept in a file so that a killed study goes on."""

import json
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

OUTPUT = Path(__file__).parent / "output"


def replicate(name: str, function: Callable[[int], dict], count: int) -> list[dict]:
    """`function(seed)` for the seeds 0 to `count - 1`. Each result is a line of `output/NAME.jsonl`."""
    OUTPUT.mkdir(exist_ok=True)
    path = OUTPUT / f"{name}.jsonl"
    whole_lines = path.read_text().split("\n")[:-1] if path.exists() else []  # a kill may have cut the last
    results = [json.loads(line) for line in whole_lines]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool, path.open("a") as file:
        file.truncate(sum(len(line) + 1 for line in whole_lines))
        for result in pool.map(function, range(len(results), count)):
            results.append(result)
            print(json.dumps(result), file=file, flush=True)
    return results[:count]
