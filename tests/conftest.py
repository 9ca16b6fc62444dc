import json
import math
from typing import NamedTuple

import pytest

from qknit.cli.app import main
from qknit.simulation.whole_state import WholeState


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Runs the command in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Outcome(stopped.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def only_networks(monkeypatch):
    """Keeps the planner from the state-vector routines, which it would choose for most small circuits."""
    monkeypatch.setattr(WholeState, "_work_by_routines", lambda *_: math.inf)
