import os
from contextlib import ExitStack
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from blockprec.cli import main
from blockprec.kernels.threads import thread_limit

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference systems, meshes and format samples."""
    folder = os.environ.get("BLOCKPREC_SHARED")
    if not folder:
        pytest.skip("BLOCKPREC_SHARED is not set")
    assert Path(folder).is_dir(), f"BLOCKPREC_SHARED={folder} is not a folder"
    return Path(folder)


@pytest.fixture
def set_threads():
    """Set the number of threads until the test ends, and how little work is worth a thread."""
    with ExitStack() as stack:
        yield lambda *limits: stack.enter_context(thread_limit(*limits))


@pytest.fixture
def cli():
    """Run the command in this process; the result has exit_code, stdout and stderr."""
    return lambda *words: CliRunner().invoke(main, [str(w) for w in words], catch_exceptions=False)


@pytest.fixture(scope="module")
def auto_iterates():
    """Test systems are small, so `auto` would factorise them all. This makes it treat them as it
    does large ones, for the modules that test the iteration."""
    from blockprec.preconditioners import auto, cost

    dear = cost.Costs(factorisation=200, direct_solve=1e3, set_up=0, iteration=1, iterations=0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(auto, "costs", lambda reduced: dear)
        yield
