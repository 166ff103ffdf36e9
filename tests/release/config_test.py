"""The config keys and values that the released daemon and bridge take.

Their own complaints list them: an unknown key makes them name those that the table has, and a wrong
value the range or the choices.
"""

import functools
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness import RELEASE, Case, Installation, attempt, released, scratch, today

# Tried for a key whose complaint names no values.
SAMPLES = ["/nonexistent/sample", "root", "0660", "8N1", "on", "blink", "heartbeat", 1, True,
           ["root"], ["@root"], ["YHZL"], ["/nonexistent/sample"], "third", "amber", "CC"]
OTHER_DEVICES = "".join(f'[led.{name}]\ndriver = "sim"\n' for name in ["other", "second", "third"])


def toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


def is_for_bridge(config: str) -> bool:
    return bool(re.search(r"^\[(tcp|mqtt)\b", config, re.MULTILINE))


@dataclass
class Table:
    """A place for keys: `[header]`, or the inline table that is its key `inner`."""

    header: str
    needs: dict
    inner: str = ""
    inner_needs: dict | None = None

    def config(self, key: str, value: Any) -> str:
        keys = {self.inner: {**(self.inner_needs or {}), key: value}} if self.inner \
            else {key: value}
        lines = (f"{name} = {toml(each)}\n" for name, each in {**self.needs, **keys}.items())
        others = "" if is_for_bridge(f"[{self.header}]") else OTHER_DEVICES
        return f"[{self.header}]\n{''.join(lines)}{others}"

    def own_value(self, key: str) -> list:
        needs = (self.inner_needs or {}) if self.inner else self.needs
        return [needs[key]] if key in needs else []


PATH = {"path": "/nonexistent/device"}
SIM = {"driver": "sim"}
TABLES = [
    Table("daemon", {}),
    Table("pattern.a", {"steps": [[255, 80], [0, 80]]}),
    Table("led.group", {"members": ["other"]}),
    Table("led.joined", {"red": "other", "green": "second"}),
    Table("led.sim", SIM),
    Table("led.sim", SIM, "default", {"state": "blink"}),
    Table("led.sim", SIM, "default", {"state": "pattern", "pattern": "sos"}),
    Table("led.gpio", {"driver": "gpio", "chip": "board", "line": "STATUS"}),
    Table("led.sysfs", {"driver": "sysfs", "name": "ACT"}),
    Table("led.sysfs", {"driver": "sysfs", **PATH}),
    Table("led.ioctl", {"driver": "ioctl", **PATH}),
    Table("serial.sim", SIM),
    Table("serial.tty", {"driver": "tty", **PATH}),
    Table("serial.tty", PATH, "rs485"),
    Table("serial.tty", PATH, "pty", {"path": "/nonexistent/mirror"}),
    Table("beidou.tty", {"driver": "tty", **PATH}),
    Table("beidou.beidou-sim", {**SIM, "protocol": "2.1"}),
    Table("beidou.beidou-sim", {**SIM, "protocol": "bd3"}),
    Table("beidou.tty", PATH, "pty", {"path": "/nonexistent/mirror"}),
    Table("beidou.tty", PATH, "power", {"file": "/nonexistent/power"}),
    Table("beidou.tty", PATH, "power", {"driver": "gpio", "chip": "board", "line": "POWER"}),
    Table("register.file", {"driver": "file", **PATH}),
    Table("gpio.chip", {"driver": "chip", "chip": "board", "line": "RAIN"}),
    Table("gpio.chip", {"line": "PUMP", "direction": "output"}),
    Table("gpio.sim", SIM),
    Table("serial.modbus-sim", {"driver": "modbus-sim"}),
    Table("tcp.a", {"device": "a", "listen": 5020, "protocol": "modbus",
                    "allow": ["192.0.2.0/24"]}),
    Table("mqtt", {"broker": "mqtts://broker.invalid", "devices": ["root"], "username": "a",
                   **dict.fromkeys(["password_file", "ca_file", "cert_file", "key_file"],
                                   "/proc/sys/kernel/ostype")}),
]


@functools.cache
def config_file() -> Path:
    return scratch() / "hwd.toml"


def complaint(installation: Installation, config: str) -> str:
    """Empty if the config is good."""
    config_file().write_text(config)
    program = "hwd-bridge" if is_for_bridge(config) else "hwd"
    done = attempt(installation.bin / program, "--check", "--config", config_file())
    return f"exit {done.returncode}: {done.stdout.strip()}" if done.returncode else ""


def keys_of(table: Table) -> list[str]:
    text = complaint(released(), table.config("zzzzzzzzzzzz", 0))
    return re.search(r"known (?:here )?are (.*)", text)[1].split(", ")


def values_to_try(table: Table, key: str) -> list:
    text = complaint(released(), table.config(key, [[]]))
    values = [int(end) for ends in re.findall(r"from (-?\d+) to (-?\d+)", text) for end in ends]
    for choices in re.findall(r"one of (.*), not ", text):
        values += choices.split(", ")
    if "true or false" in text:
        values += [True, False]
    return table.own_value(key) + (values or SAMPLES)


@functools.cache
def released_settings() -> dict[str, list[str]]:
    """For each key, such as "led.gpio drive", configs with it that the release takes."""
    settings: dict[str, list[str]] = {}
    for table in TABLES:
        for key in keys_of(table):
            configs = [table.config(key, value) for value in values_to_try(table, key)]
            name = " ".join(filter(None, [table.header, table.inner, key]))
            settings.setdefault(name, []).extend(
                config for config in configs if not complaint(released(), config))
    return settings


def setting_breaks(settings: dict[str, list[str]], judge: Callable[[str], str]) -> Iterator[str]:
    for name, configs in settings.items():
        if refusal := next(filter(None, map(judge, configs)), None):
            yield f"{name} is refused ({refusal})"


class Release(Case):
    def test_every_key_is_taken_with_its_choices_and_the_ends_of_its_range(self):
        self.assert_none(setting_breaks(released_settings(), functools.partial(complaint, today())))

    def test_the_released_manuals_configs_are_taken(self):
        examples = {page.name: [block for block in re.findall(r"```toml\n(.*?)```",
                                                              page.read_text(), re.DOTALL)
                                if not complaint(released(), block)]
                    for page in (RELEASE / "source/docs").glob("*.md")}
        self.assertTrue(any(examples.values()))
        self.assert_none(setting_breaks(examples, functools.partial(complaint, today())))


class Guard(Case):
    def test_every_released_driver_has_a_table(self):
        drivers = {module.name.split(".")[1] for module in released().modules.iterdir()}
        self.assertLessEqual(drivers, {table.header.partition(".")[2] for table in TABLES})

    def test_every_key_has_a_value_to_try(self):
        # `members` and `driver` make another sort of LED, and these have tables of their own.
        self.assert_none(name for name, configs in released_settings().items()
                         if not configs and name.split()[-1] not in ("members", "driver", "power"))

    def test_a_renamed_key_and_a_narrowed_range_are_found(self):
        def doctored(config: str) -> str:
            config = config.replace("keep_open", "kept").replace("= 10000\n", "= 10001\n")
            return complaint(released(), config)

        settings = {name: configs for name, configs in released_settings().items()
                    if name.startswith("serial.sim")}
        self.assertCountEqual((line.split()[1] for line in setting_breaks(settings, doctored)),
                              ["keep_open", "guard_ms", "gap_ms", "char_delay_ms", "line_delay_ms"])
