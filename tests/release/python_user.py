"""A user's program, written for the released Python package. It runs on the demo's board."""

import asyncio

import hwd

OWN_ADDRESS = 1234567
PATIENCE_S = 60


def use_lines(client):
    led, pump, flow = client.led("status"), client.gpio("pump"), client.gpio("flow")
    with led.subscribe("led.changed") as events:
        led.set("on", brightness=40)
        event = events.get(PATIENCE_S)
        assert (event.name, event.device, event["brightness"]) == ("led.changed", "status", 40)
    with led.claim("blink", priority=50, on_ms=100) as claim:
        claim.update("off")
        assert claim.active and led.get()["state"] == "off"
    assert not claim.active and led.get()["state"] == "on"
    with flow.subscribe("gpio.changed") as edges, pump.claim(True):
        assert edges.get(PATIENCE_S)["count"] == 1


def use_ports(client):
    meter = client.serial("meter")
    with meter.lock() as lock:
        assert lock.token and meter.transact(b"\0\xff\n", until="\n", timeout_ms=60_000).data == \
            b"\0\xff\n"
        try:
            client.serial("meter").write("x")
        except hwd.Busy as error:
            assert error.name == "busy" and "holder" in error.details
        else:
            raise AssertionError("the lock let another handle write")
    with meter.stream() as stream:
        stream.settimeout(PATIENCE_S)
        stream.sendall(b"s")
        assert stream.recv(1) == b"s"


async def use_terminal():
    async with hwd.AsyncClient(timeout=PATIENCE_S, reconnect=True) as client:
        terminal = client.beidou("terminal")
        async with terminal.messages() as messages:
            await terminal.send(OWN_ADDRESS, "北斗")
            message = await messages.get(PATIENCE_S)
            assert (message["from"], message["text"]) == (OWN_ADDRESS, "北斗")


with hwd.Client(timeout=PATIENCE_S) as blocking:
    use_lines(blocking)
    use_ports(blocking)
asyncio.run(use_terminal())
