"""Runs the tests whose names contain one of the arguments, or all of them."""

import sys
import unittest

import harness


def main() -> int:
    loader = unittest.TestLoader()
    loader.testNamePatterns = [f"*{part}*" for part in sys.argv[1:]] or None
    suite = loader.discover(str(harness.HERE), "*_test.py")
    if suite.countTestCases() == 0:
        sys.exit("no test matches")
    harness.today()  # an unfinished build fails here, and not in every test
    result = unittest.TextTestRunner(sys.stdout, verbosity=2).run(suite)
    # Each failed subtest has an entry of its own.
    failed = len({getattr(test, "test_case", test).id()
                  for test, _ in result.failures + result.errors})
    for test, reason in result.skipped:
        print(f"SKIPPED: {test.id()}: {reason}")
    skipped = len(result.skipped)
    print(f"{result.testsRun - failed - skipped} passed, {failed} failed, {skipped} skipped")
    return 0 if result.wasSuccessful() else 1


if __name__ == "__main__":
    sys.exit(main())
