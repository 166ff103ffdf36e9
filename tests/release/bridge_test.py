"""The topics and the state files of the released bridge, on a real broker."""

import contextlib
import importlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harness import RELEASE, Case, Daemon, Installation, eventually, released, scratch, today

OWN_ADDRESS = 1234567
CONFIG = """
[led.lamp]
driver = "sim"
[gpio.pump]
driver = "sim"
direction = "output"
[serial.port]
driver = "sim"
[register.knob]
path = "{knob}"
[beidou.bd]
driver = "sim"
service_interval_s = 0
delay_ms = 0
margin_ms = 0
"""
DEVICES = ["lamp", "pump", "port", "knob", "bd"]
EVENTS = ["lamp/event/led.changed", "pump/event/gpio.changed", "port/event/serial.data",
          "knob/event/register.changed", "bd/event/beidou.message", "bd/event/beidou.outbox"]
MESSAGES, REPLIES = "b/bd/event/beidou.message", "b/rpc/reply"


def pulse(command_id: str) -> dict:
    return {"id": command_id, "method": "gpio.pulse",
            "params": {"device": "pump", "duration_ms": 1}}


def released_tools() -> Any:
    """The release's own means of running a broker and a bridge, and of listening to them."""
    sys.path += [str(RELEASE / "source" / folder) for folder in ["tests/mqtt", "client_lib/python"]]
    os.environ["HWD_PROGRAM"] = str(released().bin / "hwd")
    return importlib.import_module("fleet")


class Site:
    """A broker, a listener to all its topics, and the state folders of a board."""

    def __init__(self, stack: contextlib.ExitStack) -> None:
        self.tools, self.folder = released_tools(), scratch()
        self.broker = self.tools.Broker(stack, self.folder)
        self.broker.start()
        self.watcher = stack.enter_context(contextlib.closing(self.tools.Watcher(self.broker.port)))
        (self.folder / "knob").write_text("7\n")
        (self.folder / "bridge.toml").write_text(
            f'[mqtt]\nbroker = "mqtt://127.0.0.1:{self.broker.port}"\nprefix = "b"\n'
            f"devices = {DEVICES}\nwritable = {DEVICES}\n")

    @contextlib.contextmanager
    def board(self, installation: Installation) -> Iterator[Daemon]:
        config = CONFIG.format(knob=self.folder / "knob")
        with Daemon(installation, config, self.folder / "hwd") as daemon:
            daemon.client.await_online(*DEVICES)
            bridge = self.tools.Program(
                self.folder, "bridge", installation.bin / "hwd-bridge", "--socket", daemon.socket,
                "--config", self.folder / "bridge.toml", "--state-dir", self.folder / "bridge")
            self.watcher.heard.clear()
            self.watcher.places.clear()
            bridge.start()
            try:
                for topic in ["status", *(f"{device}/state" for device in DEVICES)]:
                    self.watcher.next(f"b/{topic}")
                yield daemon
            finally:
                bridge.stop()

    def ask(self, topic: str, command: Any) -> dict:
        self.watcher.publish(topic, command)
        return self.watcher.next(REPLIES)

    def retained_topics(self) -> set[str]:
        with contextlib.closing(self.tools.Watcher(self.broker.port)) as newcomer:
            newcomer.publish("end", "end")
            newcomer.next("end")
            return {each.topic for each in newcomer.heard if each.retain}


def facts_of(topic: str, payload: Any) -> set[str]:
    if not isinstance(payload, dict):
        return {f"{topic} says {payload}"}
    return {f"{topic} has the {type(value).__name__} '{key}'" for key, value in payload.items()}


def topic_facts(installation: Installation) -> set[str]:
    """What the office can rely on after it has sent one command of each sort."""
    with contextlib.ExitStack() as stack:
        site = Site(stack)
        watcher, facts = site.watcher, set()
        with site.board(installation):
            watcher.publish("b/lamp/set", "on")
            for topic, command in [("b/rpc", pulse("a")),
                                   ("b/port/set", {"id": "b", "text": "hello"}),
                                   ("b/knob/set", {"id": "c", "value": 8}),
                                   ("b/bd/set", {"id": "d", "to": OWN_ADDRESS, "text": "hello"})]:
                reply = site.ask(topic, command)
                facts |= facts_of(f"the reply to {topic}", reply)
                facts |= facts_of(f"the result of {topic}", reply["result"])
            refusal = site.ask("b/lamp/set", "ajar")["error"]
            facts |= facts_of("a refusal", refusal) | facts_of("it", refusal["data"]["name"])
            for event in EVENTS:
                facts |= facts_of(f"b/{event}", watcher.next(f"b/{event}"))
            watcher.until("b/bd/state", state="ready")
            for device in DEVICES:
                facts |= facts_of(f"b/{device}/state", watcher.all(f"b/{device}/state")[-1])
            facts |= {f"{topic} is retained" for topic in site.retained_topics()}
        watcher.next("b/status")
        return facts | facts_of("b/status", watcher.all("b/status"))


class Release(Case):
    def test_every_topic_and_its_members_are_still_there(self):
        old = topic_facts(released())
        self.assertLessEqual({"b/status is retained", f"{MESSAGES} has the str 'text'"}, old)
        self.assert_none(f"no longer true: {fact}" for fact in sorted(old - topic_facts(today())))

    def upgrade(self, lost_files: list[str]) -> tuple[list[str], bool]:
        """Returns the messages that today's bridge relays, and whether it repeats a command."""
        with contextlib.ExitStack() as stack:
            site = Site(stack)
            state: Path = site.folder / "bridge"
            with site.board(released()) as daemon:
                self.assertIn("result", site.ask("b/rpc", pulse("once")))
                daemon.client.call("beidou.send", "bd", to=OWN_ADDRESS, text="old")
                site.watcher.next(MESSAGES)
                # The broker acknowledges in order, so the bridge now knows that "old" arrived.
                site.ask("b/rpc", pulse("later"))
            for name in lost_files:
                (state / name).unlink()
            with site.board(today()) as daemon:
                def relayed() -> list[str]:
                    return [each["text"] for each in site.watcher.all(MESSAGES)]

                daemon.client.call("beidou.send", "bd", to=OWN_ADDRESS, text="new")
                eventually(lambda: "new" in relayed())
                site.ask("b/rpc", pulse("once"))
                return relayed(), daemon.client.call("gpio.get", "pump")["count"] > 0

    def test_no_message_is_relayed_again_and_no_command_run_again(self):
        self.assertEqual(self.upgrade([]), (["new"], False))

    def test_the_check_notices_state_files_that_are_not_read(self):
        self.assertEqual(self.upgrade(["mqtt.json", "mqtt-commands.json"]), (["old", "new"], True))
