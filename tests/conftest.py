import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def command():
    """The built `marker_disambig` command. `make test` names the one that colcon installed."""
    return Path(os.environ.get("MARKER_DISAMBIG", Path(__file__).parents[1] / "target/debug/marker_disambig")).resolve()
