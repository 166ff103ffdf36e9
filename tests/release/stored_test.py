"""The Beidou databases, LED states and GPIO counts that the releases wrote."""

import contextlib
import functools
import json
import os
import shutil
import signal
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harness import (FIRST_FILES, Case, Client, Daemon, Installation, eventually, released, scratch,
                     today)

OWN_ADDRESS = 1234567
LED_STATES = {
    "off": {"state": "off"},
    "dim": {"state": "on", "brightness": 40},
    "blink": {"state": "blink", "brightness": 7, "on_ms": 20, "off_ms": 70},
    "built-in": {"state": "pattern", "pattern": "sos"},
    "configured": {"state": "pattern", "pattern": "double", "brightness": 100},
    "with.steps": {"state": "pattern", "pattern": {"repeat": 1000, "steps": [
        {"brightness": 255, "duration_ms": 100}, {"brightness": 7, "duration_ms": 900}]}},
}


def config(fault: str, more: str = "") -> str:
    """No LED's default is the state that it is given."""
    leds = "".join(f'[led."{name}"]\ndriver = "sim"\ndefault = "heartbeat"\n'
                   for name in LED_STATES)
    return f"""{leds}
[pattern.double]
steps = [[255, 80], [0, 120], [255, 80], [0, 720]]
[beidou.slow]
driver = "sim"
service_interval_s = 3600
[beidou.terminal]
driver = "sim"
service_interval_s = 0
delay_ms = 0
margin_ms = 0
fault = "{fault}"
{more}
"""


def messages(client: Client, box: str, device: str = "terminal") -> list[dict]:
    return client.call(f"beidou.{box}", device)["messages"]


def send(client: Client, outcome: str, device: str = "terminal", **params: Any) -> int:
    last = client.call("beidou.send", device, **{"to": OWN_ADDRESS, **params})["ids"][-1]
    eventually(lambda: messages(client, "outbox", device)[-1]["state"], outcome)
    return last


@functools.cache
def state_of(release: Installation) -> Path:
    """It has messages in every state, and its last daemon was killed."""
    state = scratch()
    with Daemon(release, config("none"), state) as daemon:
        client = daemon.client
        client.await_online(*LED_STATES)
        for name, led_state in LED_STATES.items():
            client.call("led.set", name, **led_state)
        send(client, "sent", "slow", to=7, text="takes the slot")
        send(client, "sent", text="北斗", key="greeting", priority=9, expires_s=86400)
        send(client, "sent", hex="00ff0d0a27", resend_unknown=True)
        send(client, "sent", text="水位 3.2 m; " * 8, split=True)
        send(client, "sent", text="deleted, and its id is never given again")
        eventually(lambda: len(messages(client, "inbox")), len(messages(client, "outbox")))
        client.call("beidou.delete", "terminal", id=messages(client, "inbox")[-1]["id"])
    for fault, more, outcome in [("refuse", "max_attempts = 1", "failed"),
                                 ("no_feedback", "feedback_timeout_ms = 100", "unknown")]:
        with Daemon(release, config(fault, more), state) as daemon:
            send(daemon.client, outcome, to=7, text=outcome)
    with Daemon(release, config("no_feedback", "feedback_timeout_ms = 600000"), state) as daemon:
        client = daemon.client
        send(client, "sending", to=7, text="cut short")
        send(client, "expired", text="expired", expires_s=1)
        client.call("beidou.cancel", "terminal", id=send(client, "queued", text="cancelled"))
        send(client, "queued", text="still waiting", key="waiting", expires_s=86400)
        daemon.stop(signal.SIGKILL)
    return state


def copy_of(state: Path) -> Path:
    return shutil.copytree(state, scratch() / "state")


def contents(installation: Installation, state: Path) -> dict:
    with Daemon(installation, config("silent"), state) as daemon:
        client = daemon.client
        client.await_online(*LED_STATES)
        outbox = messages(client, "outbox")
        for message in outbox:
            if message.get("text") == "cut short":
                # Whoever opens the file finds it `sending`, and words and dates the outcome.
                del message["updated_at"], message["reason"]
        return {"inbox": {str(each["id"]): each for each in messages(client, "inbox")},
                "outbox": {str(each["id"]): each for each in outbox},
                "led": {name: client.call("led.get", name)["base"] for name in LED_STATES}}


def losses(path: str, old: Any, new: Any) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key in new:
                yield from losses(f"{path}.{key}", value, new[key])
            else:
                yield f"{path}.{key} is gone"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        yield from losses(path, dict(enumerate(old)), dict(enumerate(new)))
    elif old != new:
        yield f"{path} is {new!r}, not {old!r}"


@functools.cache
def released_contents() -> dict:
    return contents(released(), copy_of(state_of(released())))


class Release(Case):
    def state(self) -> Path:
        return copy_of(state_of(released()))

    def old_contents(self) -> dict:
        return released_contents()

    def test_every_message_and_led_state_opens_whole(self):
        state = self.state()
        # The second time, it reads whatever the first has made of the files.
        for opening in ["first", "second"]:
            self.assert_none(losses(opening, self.old_contents(), contents(today(), state)))
        self.assertEqual(list(state.rglob("*damaged*")), [])

    def test_keys_ids_the_queue_and_the_cards_interval_carry_on(self):
        inbox, outbox = ([each["id"] for each in self.old_contents()[box].values()]
                         for box in ["inbox", "outbox"])
        with Daemon(today(), config("none"), self.state()) as daemon:
            client = daemon.client
            eventually(lambda: messages(client, "inbox")[-1].get("text"), "still waiting")
            self.assertGreater(messages(client, "inbox")[-1]["id"], max(inbox) + 1)
            repeat = client.call("beidou.send", "terminal", to=OWN_ADDRESS, text="北斗",
                                 key="greeting")
            self.assertEqual((repeat["id"], repeat.get("duplicate")), (min(outbox), True))
            self.assertGreater(send(client, "sent", text="new"), max(outbox))
            eventually(lambda: client.call("beidou.status", "slow")["next_slot_s"] > 1800)


class FirstRelease(Release):
    """The same, from kept files."""

    def state(self) -> Path:
        """As if this user had made the files a moment ago, in this boot."""
        state = copy_of(FIRST_FILES / "state")
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        now = {"uid": os.geteuid(), "boot": boot, "ms": int(time.monotonic() * 1000)}
        for file in state.glob("*.db"):
            with contextlib.closing(sqlite3.connect(file)) as database, database:
                database.execute("UPDATE outbox SET uid = :uid, boot = :boot,"
                                 " deadline = :ms + expires_at - queued_at", now)
                database.execute("UPDATE terminal SET boot = :boot, slot_free = :ms + slot_span",
                                 now)
        return state

    def old_contents(self) -> dict:
        old = json.loads((FIRST_FILES / "contents.json").read_text())
        for message in old["outbox"].values():
            message["uid"] = os.geteuid()
        return old


class Counts(Case):
    CONFIG = """
        [gpio.pump]
        driver = "sim"
        direction = "output"
        wire = "water"
        persist = true
        [gpio."rain.gauge"]
        driver = "sim"
        wire = "water"
        persist = true"""
    LINES = ["pump", "rain.gauge"]

    def pulse(self, installation: Installation, state: Path, before: int, after: int) -> None:
        with Daemon(installation, self.CONFIG, state) as daemon:
            client = daemon.client

            def counts() -> list[int]:
                return [client.call("gpio.get", line)["count"] for line in self.LINES]

            client.await_online(*self.LINES)
            self.assertEqual(counts(), [before] * 2)
            for value in [True, False] * (after - before):
                client.call("gpio.set", "pump", value=value)
            eventually(counts, [after] * 2)

    def test_gpio_counts_carry_on(self):
        state = scratch()
        self.pulse(released(), state, 0, 12)
        self.pulse(today(), state, 12, 15)
        self.pulse(today(), state, 15, 16)


class Guard(Case):
    def test_the_release_stored_all_that_it_was_given(self):
        stored = released_contents()
        self.assert_none(losses("led", LED_STATES, stored["led"]))
        self.assertEqual({each["state"] for each in stored["outbox"].values()},
                         {"sent", "failed", "unknown", "expired", "cancelled", "queued"})
        self.assertEqual({each["mode"] for each in stored["inbox"].values()},
                         {"chinese", "code", "mixed"})

    def test_a_lost_message_a_changed_one_and_a_lost_led_state_are_found(self):
        state = copy_of(state_of(released()))
        (state / "led/off.json").unlink()
        with contextlib.closing(sqlite3.connect(state / "beidou-terminal.db")) as database:
            database.executescript("DELETE FROM inbox WHERE id = 2;"
                                   "UPDATE outbox SET priority = 0 WHERE id = 1")
        self.assertEqual(list(losses("", released_contents(), contents(released(), state))),
                         [".inbox.2 is gone", ".outbox.1.priority is 0, not 9",
                          ".led.off.state is 'pattern', not 'off'"])
