"""hwd.AsyncClient against the real daemon."""

import asyncio
import unittest

import hwd
from board import PATIENCE_S, Board

LONG_MS = PATIENCE_S * 1000


class Asyncio(unittest.IsolatedAsyncioTestCase):
    async def asyncSetUp(self):
        # Debug mode records a traceback for each future.
        asyncio.get_running_loop().set_debug(False)
        self.board = Board(self)
        self.client = await self.enterAsyncContext(
            hwd.AsyncClient(self.board.socket, timeout=PATIENCE_S))
        self.led = self.client.led("status")
        self.port = self.client.serial("meter")

    def receive(self, size):
        return asyncio.to_thread(self.board.receive, size)

    async def test_more_calls_than_the_daemon_takes_at_once_keep_their_order(self):
        chunks = [b"%04d" % number * 100 for number in range(1000)]
        received, *_ = await asyncio.gather(self.receive(400_000), *map(self.port.write, chunks))
        self.assertTrue(received == b"".join(chunks))

    async def test_a_modbus_register_is_written_and_read(self):
        writing = asyncio.create_task(
            self.port.modbus_write(1, "holding", 0, 1, timeout_ms=LONG_MS))
        request = await self.receive(8)
        self.assertEqual(request.hex(), "010600000001480a")
        self.board.send(request)
        await writing
        reading = asyncio.create_task(self.port.modbus_read(1, "holding", 0, timeout_ms=LONG_MS))
        self.assertEqual((await self.receive(8)).hex(), "010300000001840a")
        self.board.send(bytes.fromhex("01030200017984"))
        self.assertEqual(await reading, [1])

    async def test_calls_made_during_an_outage_keep_their_order(self):
        self.board.kill()
        async with hwd.AsyncClient(self.board.socket, timeout=PATIENCE_S, reconnect=True) as client:
            led = client.led("status")
            calls = asyncio.gather(*(led.set("on", brightness=level) for level in range(1, 50)))
            await asyncio.sleep(0)
            self.board.start()
            await calls
            self.assertEqual((await led.get())["brightness"], 49)

    async def test_cancelled_and_timed_out_calls_never_reach_the_device(self):
        first = asyncio.create_task(self.port.transact("first", "\n", LONG_MS))
        self.assertEqual(await self.receive(5), b"first")
        # More than go to the daemon, so that some are withdrawn there and some here.
        tasks = [asyncio.create_task(self.port.transact("never", "\n")) for _ in range(300)]
        await asyncio.sleep(0)
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        with self.assertRaises(hwd.Timeout):
            await self.port.transact("never", "\n", timeout_ms=1, timeout=0.01)

        last = asyncio.create_task(self.port.transact("last!", "\n", LONG_MS))
        await self.port.status()
        self.board.send(b"1\n")
        self.assertEqual(await self.receive(5), b"last!")
        self.board.send(b"2\n")
        self.assertEqual([(await task).data for task in (first, last)], [b"1\n", b"2\n"])

    async def test_a_cancelled_read_loses_no_bytes(self):
        await self.port.open()
        self.board.send(b"abc")
        async with asyncio.timeout(PATIENCE_S):
            while (await self.port.status())["rx_bytes"] < 3:
                pass
        # The daemon answers this one before it hears of the withdrawal.
        read = asyncio.create_task(self.port.read())
        await asyncio.sleep(0)
        read.cancel()
        await asyncio.wait([read])
        self.assertTrue(read.cancelled())
        self.assertEqual((await self.port.read(0)).data, b"abc")

        with self.assertRaises(asyncio.TimeoutError):
            await asyncio.wait_for(self.port.read(LONG_MS), 0.01)
        self.board.send(b"d")
        self.assertEqual((await self.port.read(LONG_MS)).data, b"d")

    async def test_claims_and_events_with_or_without_a_block(self):
        changes = await self.led.subscribe("led.changed")
        async with self.led.claim("on") as claim:
            await claim.update("blink")
        states = []
        async for change in changes:
            states.append(change["state"])
            if change["state"] == "off":
                await changes.release()
        self.assertEqual(states, ["on", "blink", "off"])

    async def test_a_claim_or_lock_that_is_cancelled_on_its_way_is_not_left_behind(self):
        await self.port.status()
        self.board.freeze()
        for hold in (self.led.claim("on"), self.port.lock()):
            with self.assertRaises(asyncio.TimeoutError):
                await asyncio.wait_for(hold, 0.01)
        self.board.resume()
        self.assertNotIn("holder", await self.port.status())
        self.assertEqual((await self.led.get())["claims"], [])
        async with self.port.lock():
            self.assertIn("holder", await self.port.status())

    async def test_a_stream_serves_asyncios_streams(self):
        reader, writer = await asyncio.open_unix_connection(sock=await self.port.stream())
        self.board.send(b"line\n")
        self.assertEqual(await asyncio.wait_for(reader.readline(), PATIENCE_S), b"line\n")
        writer.close()
        await writer.wait_closed()

    async def test_closing_the_client_ends_what_waits(self):
        read = asyncio.create_task(self.port.read(LONG_MS))
        events = await self.client.subscribe("led.changed")
        self.client.close()
        with self.assertRaises(hwd.Disconnected):
            await read
        self.assertEqual([event async for event in events], [])
