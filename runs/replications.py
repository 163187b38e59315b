"""Where the studies keep their output. A Monte Carlo study that is killed goes on from its file there."""

import json
from collections.abc import Callable
from pathlib import Path

import bayesopt as bo

OUTPUT = Path(__file__).parent / "output"


def replicate(name: str, function: Callable[[int], dict], count: int) -> list[dict]:
    """`bo.replicate` on every core for the seeds 0 to `count - 1`, kept in `output/NAME.jsonl`."""
    OUTPUT.mkdir(exist_ok=True)
    path = OUTPUT / f"{name}.jsonl"
    rows = [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []
    if rows and list(rows[0]) != ["seed", "result"]:  # bare results in the order of their seeds, from release 0.1
        path.write_text("".join(json.dumps({"seed": seed, "result": row}) + "\n" for seed, row in enumerate(rows)))
    return bo.replicate(function, count, path=path)
