import shlex

import pytest
from click.testing import CliRunner

from bayesopt.cli import main


@pytest.fixture
def bayesopt(tmp_path, monkeypatch):
    """Run a command in the test's directory, expecting an exit status. An uncaught exception fails the test."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run
