"""Prints `SKIPPED: test: reason` for every skip in a JUnit file of CTest's.

CTest itself gives no reasons, and knows nothing of the cases inside a Python suite.
"""

import re
import sys
from collections.abc import Iterator
from xml.etree import ElementTree


def skips(test: ElementTree.Element) -> Iterator[str]:
    name, output = test.get("name"), test.findtext("system-out", "")
    reasons = re.findall(r"^SKIPPED: (.*)", output, re.MULTILINE)
    reasons += re.findall(r"\bskipped ['\"](.*)['\"]$", output, re.MULTILINE)
    counted = re.search(r"^OK \(.*\bskipped=(\d+)", output, re.MULTILINE)
    expected = int(counted[1]) if counted else int(test.get("status") in ("notrun", "disabled"))
    reasons += ["it gave no reason"] * (expected - len(reasons))
    return (f"SKIPPED: {name}: {reason}" for reason in reasons)


for each in ElementTree.parse(sys.argv[1]).iter("testcase"):
    for line in skips(each):
        print(line)
