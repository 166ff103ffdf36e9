"""Keeps what a release stores and hands over, so that the tests need no build of it.

    HWD_RELEASE=$(tests/release/prepare) python3 tests/release/keep.py FOLDER
"""

import json
import os
import shutil
import sys
import time
from pathlib import Path

import handover_test
import stored_test
from harness import released

folder = Path(sys.argv[1])
state = stored_test.state_of(released())
shutil.copytree(state, folder / "state")
store = handover_test.handed_over_by(released(), handover_test.open_port()[1])
names = {handover_test.role_of(fd): name for name, fd in store.items()}
handover = {"names": names, "monotonic_ns": time.monotonic_ns(),
            "state": os.pread(store[names["state"]], 65536, 0).decode()}
for name, value in {"contents": stored_test.released_contents(), "handover": handover}.items():
    (folder / f"{name}.json").write_text(json.dumps(value, indent=1, ensure_ascii=False) + "\n")
