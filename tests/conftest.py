import os
import signal

import pytest

from loopwright.fmu import consent
from loopwright.model import registry

os.environ["QT_QPA_PLATFORM"] = "offscreen"

# A shell's background job ignores Ctrl-C, and the commands that tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _nothing_stays_loaded_or_allowed():
    yield
    consent._allowed.clear()
    if registry._from_files:
        registry._from_files.clear()
        registry._installed.cache_clear()
        registry.block_types.cache_clear()
