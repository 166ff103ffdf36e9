"""Fails if two types of the daemon, the protocol and the public headers share a name."""

import re
import sys
from collections import defaultdict
from pathlib import Path

# At the left margin, so not a nested type; with a body, so not a forward declaration.
DEFINITION = re.compile(
    r"^(?:struct|class|enum class) (?:\[\[\w+\]\] )?(?:HWD_API )?(\w+)(?: final)? (?:\{|: )", re.M)

root = Path(sys.argv[1])
places = defaultdict(list)
for pattern in ("daemon/**/*.[ch]pp", "runtime/*.[ch]pp", "protocol/**/*.[ch]pp",
                "client_lib/**/include/hwd/*.hpp"):
    for path in sorted(root.glob(pattern)):
        for name in DEFINITION.findall(path.read_text()):
            places[name].append(str(path.relative_to(root)))

assert "Device" in places and "Client" in places, "the sources were not found"
shared = {name: paths for name, paths in places.items() if len(paths) > 1}
for name, paths in shared.items():
    print(f"{name} is defined in {' and '.join(paths)}")
sys.exit(1 if shared else 0)
