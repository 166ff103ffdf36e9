"""hwd.Client against the real daemon."""

import asyncio
import gc
import os
import pickle
import select
import shutil
import signal
import socket
import subprocess
import sys
import unittest
from concurrent.futures import ThreadPoolExecutor

import hwd
from board import PATIENCE_S, Board, eventually

EVERY_BYTE = bytes(range(256))


class Case(unittest.TestCase):
    more = ""

    def setUp(self):
        self.board = Board(self, self.more)
        self.client = self.connect()
        self.led = self.client.led("status")
        self.port = self.client.serial("meter")
        self.threads = ThreadPoolExecutor(4)
        self.addCleanup(self.threads.shutdown)

    def connect(self, **options):
        client = hwd.Client(self.board.socket, timeout=PATIENCE_S, **options)
        self.addCleanup(client.close)
        return client

    def script(self, text, **env):
        process = subprocess.Popen(
            [sys.executable, "-B", "-c", "import hwd, os, sys\n" + text], text=True,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE,
            env={**os.environ, "HWD_SOCKET": str(self.board.socket), **env})
        self.addCleanup(process.communicate)
        self.addCleanup(process.kill)
        return process

    def connections(self):
        return len(self.client.clients()["clients"])


class Calls(Case):
    def test_calls_and_handles_give_the_daemons_result(self):
        self.assertEqual(self.client.call("led.set", device="status", state="on")["state"], "on")
        self.assertEqual(self.led.set("blink", on_ms=40, off_ms=None)["off_ms"], 40)
        self.assertEqual(self.client.reg("knob").get()["value"], 7)
        self.assertEqual(self.client.device("knob").call("register.set", value=9)["value"], 9)
        self.assertEqual(self.client.info()["version"], hwd.__version__)

    def test_an_error_has_its_class_name_and_details(self):
        with self.assertRaisesRegex(hwd.NoSuchDevice, "did you mean 'status'"):
            self.client.led("statsu").get()
        with self.assertRaises(hwd.InvalidParams) as caught:
            self.led.set("on", brightness=256)
        error = pickle.loads(pickle.dumps(caught.exception))
        self.assertEqual((error.name, error.details["parameter"]), ("invalid_params", "brightness"))

    def test_a_request_that_cannot_be_sent_fails_alone(self):
        deep = []
        for _ in range(30):
            deep = [deep]
        for value in (object(), float("nan"), "\ud800", deep):
            with self.assertRaisesRegex(hwd.InvalidParams, "in the parameters"):
                self.led.set("on", pattern=value)
        with self.assertRaisesRegex(hwd.InvalidParams, "'pattern'"):
            self.led.set("on", pattern=deep[0])
        with self.assertRaises(hwd.TooLong):
            self.led.set("x" * (1 << 20))
        with self.assertRaises(hwd.Unsupported):
            self.client.call("hwd.subscribe")
        self.assertEqual(self.led.get()["state"], "off")

    def test_a_missing_daemon_and_a_stranger_are_named(self):
        path = self.board.dir / "other"
        with self.assertRaisesRegex(hwd.Disconnected, "other: No such file.*start the daemon"):
            hwd.Client(path)
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(str(path))
            listener.listen()
            connecting = self.threads.submit(hwd.Client, path)
            with listener.accept()[0] as peer:
                peer.sendall(b"220 ready\n")
                self.assertRegex(str(connecting.exception(PATIENCE_S)), "does not speak")

    def test_a_late_reply_goes_to_nobody_else(self):
        self.board.freeze()
        with self.assertRaises(hwd.Timeout):
            self.client.info(timeout=0.001)
        self.board.resume()
        self.assertEqual(self.led.get()["state"], "off")

    def test_threads_share_a_client(self):
        levels = self.threads.map(lambda n: self.led.set("on", brightness=n), range(1, 200))
        self.assertEqual([result["brightness"] for result in levels], list(range(1, 200)))

    def test_what_is_dropped_or_closed_leaves_no_connection(self):
        for _ in range(5):
            hwd.Client(self.board.socket).led("status").get()
            self.client.serial("meter").status()
        with self.connect() as other:
            claim = other.led("status").claim("on")
        self.assertFalse(claim.active)
        with self.assertRaises(hwd.Disconnected):
            other.info()
        gc.collect()
        eventually(lambda: self.connections() == 1)

    def test_after_fork_an_old_client_is_refused_and_a_new_one_works(self):
        child = self.script("old = hwd.Client()\n"
                            "if os.fork(): sys.exit(os.wait()[1] != 0)\n"
                            "try: old.info()\n"
                            "except hwd.Unsupported: print(hwd.Client().info()['version'])")
        self.assertEqual(child.stdout.readline(), hwd.__version__ + "\n")


class Claims(Case):
    def test_a_claim_lasts_for_its_block(self):
        with self.led.claim("on", 5) as strong, self.led.claim("blink"):
            strong.update("on", brightness=9)
            shown = self.led.get()
            self.assertEqual([claim["priority"] for claim in shown["claims"]], [5, 0])
            self.assertEqual(shown["brightness"], 9)
        self.assertEqual(self.led.get()["claims"], [])
        with self.assertRaises(hwd.Cancelled):
            strong.update("on")

    def test_timed_claims_do_not_replace_each_other(self):
        first = self.led.claim_for(3600_000, "on")["claim"]
        self.led.claim_for(3600_000, "blink")
        self.assertEqual([each["state"] for each in self.led.release(first)["claims"]], ["blink"])
        with self.assertRaisesRegex(hwd.InvalidParams, "claim_for"):
            self.led.claim("on", duration_ms=5)

    def test_a_revoked_claim_says_why(self):
        with self.connect(reconnect=True).led("status").claim("on") as claim:
            self.assertFalse(claim.wait(0))
            with self.assertLogs("hwd", "WARNING"):
                self.client.revoke("status")
                self.assertTrue(claim.wait(PATIENCE_S))
            self.assertRegex(str(claim.error), "claim on status has ended: an admin revoked it")


class Lines(Case):
    more = ("[gpio.pump]\ndriver = 'sim'\ndirection = 'output'\nwire = 'w'\n"
            "[gpio.sense]\ndriver = 'sim'\nwire = 'w'")

    def setUp(self):
        super().setUp()
        self.pump, self.sense = self.client.gpio("pump"), self.client.gpio("sense")
        eventually(lambda: self.pump.get()["online"] and self.sense.get()["online"])

    def test_claims_and_pulses_reach_an_input(self):
        with self.sense.subscribe("gpio.changed") as edges:
            with self.pump.claim(True) as claim:
                self.assertTrue(edges.get(PATIENCE_S)["value"])
                claim.update(False)
                self.assertFalse(edges.get(PATIENCE_S)["value"])
            pulse = self.pump.pulse(3600_000)["claim"]
            self.assertTrue(edges.get(PATIENCE_S)["value"])
            self.assertFalse(self.pump.release(pulse)["value"])
        self.assertEqual(self.sense.reset()["count"], 2)

    def test_a_forked_worker_does_not_keep_a_claim(self):
        for ending in ("client.close()", "os._exit(0)"):
            holder = self.script("client = hwd.Client()\n"
                                 "claim = client.gpio('pump').claim(True)\n"
                                 "worker = os.fork()\n"
                                 "if not worker: sys.stdin.read(); os._exit(0)\n"
                                 "print(client.gpio('pump').get()['value'], flush=True)\n"
                                 f"{ending}\n"
                                 "sys.stdin.read()")
            self.assertEqual(holder.stdout.readline(), "True\n")
            eventually(lambda: not self.pump.get()["value"])

    def test_an_output_does_not_come_on_after_a_time_out(self):
        with self.pump.claim(False) as claim:
            self.board.freeze()
            self.assertRaises(hwd.Timeout, self.pump.set, True, timeout=0.001)
            self.assertRaises(hwd.Timeout, self.pump.pulse, 3600_000, priority=9, timeout=0.001)
            self.assertRaises(hwd.Timeout, self.pump.claim, True, 9, timeout=0.001)
            self.assertRaises(hwd.Timeout, claim.update, True, timeout=0.001)
            self.board.resume()
        self.assertEqual(self.pump.get()["count"], 0)

    def test_an_output_still_goes_off_after_a_time_out(self):
        self.pump.set(True)
        self.board.freeze()
        self.assertRaises(hwd.Timeout, self.pump.set, False, timeout=0.001)
        self.board.resume()
        eventually(lambda: not self.pump.get()["value"])

    def test_off_does_not_overtake_an_earlier_on(self):
        async def on_and_off():
            async with hwd.AsyncClient(self.board.socket, timeout=PATIENCE_S) as client:
                pump = client.gpio("pump")
                await asyncio.gather(pump.set(True), pump.set(False))
        asyncio.run(on_and_off())
        self.assertIs(self.pump.get()["base"], False)

    def test_an_output_that_went_off_with_the_daemon_stays_off(self):
        pump = self.connect(reconnect=True).gpio("pump")
        with pump.claim(True) as claim:
            self.board.kill()
            self.board.start()
            self.assertTrue(claim.wait(PATIENCE_S))
            self.assertIsInstance(claim.error, hwd.NotFound)
            self.assertEqual(pump.get()["claims"], [])


class Ports(Case):
    def test_every_byte_passes_both_ways(self):
        self.port.write(EVERY_BYTE)
        self.assertEqual(self.board.receive(256), EVERY_BYTE)
        self.board.send(EVERY_BYTE)
        received = b""
        while len(received) < 256:
            received += self.port.read(PATIENCE_S * 1000, as_="hex").data
        self.assertEqual(received, EVERY_BYTE)
        self.assertEqual(self.port.read(0).data, b"")

    def test_a_transaction_gives_its_reply_or_what_had_come(self):
        asking = self.threads.submit(self.port.transact, "温?", b"\xff", PATIENCE_S * 1000)
        self.assertEqual(self.board.receive(4), "温?".encode())
        self.board.send(b"21\xff")
        self.assertEqual(asking.result(PATIENCE_S).data, b"21\xff")
        with self.assertRaises(hwd.Timeout) as caught:
            self.port.transact("?", until="\n", timeout_ms=1)
        self.assertEqual(caught.exception.details.data, b"")

    def test_a_lock_keeps_other_handles_out(self):
        other = self.client.serial("meter")
        with self.port.lock():
            with self.assertRaises(hwd.Busy) as caught:
                other.write("no")
            self.assertEqual(caught.exception.details["holder"]["pid"], os.getpid())
            for refused in (other.lock, self.port.lock, self.port.close):
                self.assertRaises(hwd.Busy, refused)
            self.port.write("a")
        with other.lock():
            other.write("b")
        self.assertEqual(self.board.receive(2), b"ab")

    def test_nothing_is_written_under_a_lost_lock(self):
        with self.port.lock() as lock:
            self.client.revoke("meter")
            self.assertTrue(lock.wait(PATIENCE_S))
            self.assertRaises(hwd.Cancelled, self.port.write, "unguarded")
            self.assertRaises(hwd.Cancelled, self.port.stream)
        with self.port.lock():
            self.port.write("guarded")
        self.assertEqual(self.board.receive(7), b"guarded")

    def test_a_child_shares_the_lock_through_its_environment(self):
        with self.port.lock() as lock:
            child = self.script("port = hwd.Client().serial('meter')\n"
                                "with port.lock(): port.write('a')\n"
                                "port.write('b', drain=True)\n"
                                "port.stream().sendall(b'c')", HWD_LOCK=f"{lock.token} other:1-2")
            self.assertEqual(self.board.receive(3), b"abc")
            self.assertEqual(child.wait(PATIENCE_S), 0)
            self.assertEqual(self.port.status()["holder"]["pid"], os.getpid())
        late = self.script("try: hwd.Client().serial('meter').write('unguarded')\n"
                           "except hwd.Error as error: print(error.name)", HWD_LOCK=lock.token)
        self.assertEqual(late.stdout.readline(), "cancelled\n")

    def test_a_lock_is_waited_for(self):
        other = self.client.serial("meter")
        with self.port.lock():
            self.assertRaises(hwd.Busy, other.lock, wait_ms=1)
            waiting = self.threads.submit(other.lock, PATIENCE_S * 1000)
        self.assertTrue(waiting.result(PATIENCE_S).active)

    def test_one_of_several_endings_is_matched(self):
        for endings in (["OK", "NO"], [b"\xff", "NO"]):
            asking = self.threads.submit(self.port.transact, "?", endings, PATIENCE_S * 1000)
            self.assertEqual(self.board.receive(1), b"?")
            self.board.send(b"NO")
            self.assertEqual(asking.result(PATIENCE_S)["matched"], 1)

    def test_a_modbus_register_is_read(self):
        asking = self.threads.submit(self.port.modbus, 1, 3, 0, timeout_ms=PATIENCE_S * 1000)
        self.assertEqual(self.board.receive(8).hex(), "010300000001840a")
        self.board.send(bytes.fromhex("01030200017984"))
        self.assertEqual(asking.result(PATIENCE_S)["values"], [1])

    def test_modbus_tables_are_read_and_written_by_name(self):
        board = Board(self, '[serial.bus]\ndriver = "modbus-sim"')
        with hwd.Client(board.socket, timeout=PATIENCE_S) as client:
            bus = client.serial("bus")
            eventually(lambda: bus.status()["online"])
            wait = {"timeout_ms": PATIENCE_S * 1000}
            bus.modbus_write(1, "holding", 1, [7, -1], **wait)
            bus.modbus_write(1, "coils", 2, True, **wait)
            self.assertEqual(bus.modbus_read(1, "input", 0, 3, **wait), [100, 7, 65535])
            self.assertEqual(bus.modbus_read(1, "coils", 1, 2, **wait), [0, 1])
            self.assertRaises(hwd.DeviceError, bus.modbus_read, 1, "holding", 100, **wait)
            self.assertRaises(hwd.InvalidParams, bus.modbus_read, 1, "registers", 0)
            self.assertRaises(hwd.InvalidParams, bus.modbus_write, 1, "input", 0, [1])
            self.assertRaises(hwd.InvalidParams, bus.modbus_write, 1, "holding", 0, [])

    def test_a_port_is_suspended_and_resumed(self):
        self.assertIn(self.port.suspend()["path"], self.board.config.read_text())
        self.assertRaises(hwd.Offline, self.client.serial("meter").write, "no")
        self.assertTrue(self.port.resume()["online"])

    def test_a_stream_starts_at_the_right_byte_and_shares_the_lock(self):
        self.board.send(b"before")
        eventually(lambda: self.port.status()["rx_bytes"] == 6)
        with self.port.lock(), self.port.stream(history_bytes=100) as stream:
            self.assertEqual(stream.recv(6, socket.MSG_WAITALL), b"before")
            stream.sendall(b"after")
            self.assertEqual(self.board.receive(5), b"after")

    def test_an_interrupted_call_is_withdrawn(self):
        first = self.threads.submit(self.port.transact, "first", "\n", PATIENCE_S * 1000)
        self.assertEqual(self.board.receive(5), b"first")
        child = self.script("import signal\n"
                            "def once(*_):\n"
                            "    signal.signal(signal.SIGINT, signal.SIG_IGN)\n"
                            "    raise KeyboardInterrupt\n"
                            "signal.signal(signal.SIGINT, once)\n"
                            "port = hwd.Client().serial('meter')\n"
                            "try: port.transact('never', '\\n')\n"
                            "except KeyboardInterrupt: print(port.status()['online'], flush=True)\n"
                            "port.write('later', drain=True)")
        eventually(lambda: self.port.status()["queued_bytes"] == 5)
        # Python does not notice a signal that comes just before it blocks.
        eventually(lambda: child.send_signal(signal.SIGINT)
                   or select.select([child.stdout], [], [], 0)[0])
        self.assertEqual(child.stdout.readline(), "True\n")
        self.board.send(b"\n")
        self.assertEqual(first.result(PATIENCE_S).data, b"\n")
        self.assertEqual(self.board.receive(5), b"later")


class Events(Case):
    more = "[serial.small]\ndriver = 'sim'\nbaud = 100000000\nbuffer_bytes = 4096"

    def test_events_come_until_the_release(self):
        with self.led.subscribe("led.changed") as changes:
            self.assertRaises(hwd.Timeout, changes.get, 0)
            self.led.set("on")
            event = next(changes)
            self.assertEqual((event.name, event.device, event["state"]),
                             ("led.changed", "status", "on"))
            rest = self.threads.submit(list, changes)
        self.assertEqual(rest.result(PATIENCE_S), [])
        self.assertRaises(hwd.InvalidParams, self.client.subscribe, "led.chagned")

    def test_a_reader_that_stalls_is_told_what_it_missed(self):
        lines = [b"%07d\n" % number for number in range(12_000)]
        with self.client.serial("small").subscribe("serial.data", lines=True) as events:
            port = self.client.serial("small")
            for start in range(0, len(lines), 250):
                port.write(b"".join(lines[start:start + 250]), drain=True)
            received = lost = 0
            while received + lost < 8 * len(lines):
                event = events.get(PATIENCE_S)
                lost += event.get("lost", 0)
                self.assertEqual(event["offset"], received + lost)
                received += len(event.data)
        self.assertGreater(lost, 0)


class Messages(Case):
    more = ("[beidou.small]\ndriver = 'sim'\ndelay_ms = 0\nservice_interval_s = 0\n"
            "keep_inbox = 2")

    def arrive(self, *texts):
        terminal = self.connect(reconnect=True).beidou("small")
        for text in texts:
            terminal.send(1234567, text)
            eventually(lambda: text in [each["text"] for each in terminal.inbox()["messages"]])

    def expect(self, messages, *texts):
        self.assertEqual(tuple(messages.get(PATIENCE_S)["text"] for _ in texts), texts)
        self.assertRaises(hwd.Timeout, messages.get, 0.05)

    def test_those_that_left_the_inbox_unread_still_come_once_and_in_order(self):
        with self.client.beidou("small").messages() as messages:
            self.arrive(*"abcde")
            self.expect(messages, *"abcde")

    def test_they_go_on_when_a_new_inbox_counts_from_one_again(self):
        with self.connect(reconnect=True).beidou("small").messages() as messages:
            self.arrive("a")
            self.expect(messages, "a")
            self.board.stop()
            shutil.rmtree(self.board.dir / "state")
            self.board.start()
            watcher = self.connect()
            eventually(lambda: any(each["subscriptions"] for each in watcher.clients()["clients"]))
            self.arrive("b", "c")
            self.expect(messages, "b", "c")


class Restarts(Case):
    def test_without_reconnection_all_is_lost_aloud(self):
        with self.led.claim("on") as claim, self.led.subscribe() as events:
            self.led.set("blink")
            self.board.stop()
            self.assertTrue(claim.wait(PATIENCE_S))
            self.assertEqual(next(events)["base"]["state"], "blink")
            self.assertRaises(hwd.Disconnected, list, events)
            self.board.start()
            self.assertRaises(hwd.Disconnected, self.led.get)

    def test_claims_and_subscriptions_come_back_and_a_lock_does_not(self):
        client = self.connect(reconnect=True)
        led, port = client.led("status"), client.serial("meter")
        with led.claim("on", 30) as claim, port.subscribe("serial.data") as data, \
                port.lock() as lock:
            self.board.kill()
            self.assertTrue(lock.wait(PATIENCE_S))
            claim.update("on", brightness=3)
            self.assertRaises(hwd.Disconnected, led.get, timeout=0.001)
            waiting = self.threads.submit(client.info)
            self.board.start()
            self.assertEqual(waiting.result(PATIENCE_S)["version"], hwd.__version__)
            eventually(lambda: self.connect().serial("meter").status()["open"])
            self.board.send(b"x")

            self.assertEqual(data.get(PATIENCE_S).name, "client.reconnected")
            self.assertEqual(data.get(PATIENCE_S).data, b"x")
            restored = eventually(lambda: led.get()["claims"])[0]
            self.assertEqual((restored["priority"], restored["brightness"]), (30, 3))
            self.assertRaises(hwd.Cancelled, port.write, "unguarded")
        self.assertTrue(port.read(0)["interrupted"])
        self.assertNotIn("interrupted", port.read(0))

    def test_messages_come_once_and_in_order_across_a_restart(self):
        terminal = self.connect(reconnect=True).beidou("terminal")

        def arrive(text):
            terminal.send(1234567, text)
            eventually(lambda: text in [each["text"] for each in terminal.inbox()["messages"]])

        arrive("old")
        with terminal.messages() as new, terminal.messages(after=0) as everything:
            self.assertEqual(everything.get(PATIENCE_S)["text"], "old")
            arrive("一")
            self.board.stop()
            self.board.start()
            eventually(lambda: any(each["name"] == "terminal" and each["online"]
                                   for each in self.connect().devices()["devices"]))
            arrive("二")
            for messages in (new, everything):
                self.assertEqual([messages.get(PATIENCE_S)["text"] for _ in "12"], ["一", "二"])
                self.assertRaises(hwd.Timeout, messages.get, 0.05)
