"""The released Python package, and a program that was written for it."""

import json
import shutil
import sys
from pathlib import Path

from harness import HERE, RELEASE, Case, Daemon, released_text, run, scratch, today

RELEASED_PACKAGE = RELEASE / "source/client_lib/python"
TODAYS_PACKAGE = HERE.parent.parent / "client_lib/python"


def run_with(package: Path, script: str, **environment: Path) -> str:
    return run(sys.executable, "-B", "-S", HERE / script,
               env={"PYTHONPATH": package, **environment})


def api_breaks(new_package: Path) -> list[str]:
    old, new = (set(json.loads(run_with(package, "python_api.py")))
                for package in [RELEASED_PACKAGE, new_package])
    return [f"no longer true: {fact}" for fact in sorted(old - new)]


class Release(Case):
    def use(self, package: Path):
        with Daemon(today(), released_text("examples/demo.toml")) as daemon:
            daemon.client.await_online("status", "pump", "flow", "meter", "terminal")
            run_with(package, "python_user.py", HWD_SOCKET=daemon.socket)

    def test_every_class_method_and_parameter_is_still_there(self):
        self.assert_none(api_breaks(TODAYS_PACKAGE))

    def test_a_program_runs_on_todays_package(self):
        self.use(TODAYS_PACKAGE)

    def test_it_runs_on_the_released_package_with_todays_daemon(self):
        self.use(RELEASED_PACKAGE)


class Guard(Case):
    def test_a_lost_class_method_or_parameter_is_found(self):
        doctored = shutil.copytree(RELEASED_PACKAGE, scratch() / "python")
        with open(doctored / "hwd/__init__.py", "a") as source:
            source.write("__all__.remove('TooLong')\n"
                         "del Client.close\n"
                         "Client.__init__ = lambda self, path=None, *, timeout=5: None\n")
        found = "\n".join(api_breaks(doctored))
        for fact in ["TooLong exists", "Client.close exists", "takes socket by name",
                     "takes reconnect by name", "has timeout = 10"]:
            self.assertIn(fact, found)
