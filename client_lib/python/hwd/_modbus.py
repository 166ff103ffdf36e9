"""Coils and registers by the name of their table, for the blocking and the asyncio client."""

from __future__ import annotations

from typing import Iterable

from ._connection import Params
from ._errors import InvalidParams
from ._port import Port

# The tables have the names of serialctl, and those of the C++ library.
_READ_FUNCTIONS = {"coils": 1, "discrete": 2, "holding": 3, "input": 4,
                   "discrete_inputs": 2, "holding_registers": 3, "input_registers": 4}
# For the function that reads a table, those that write one value and several.
_WRITE_FUNCTIONS = {1: (5, 15), 3: (6, 16)}


def _read_function(table: str) -> int:
    if table not in _READ_FUNCTIONS:
        raise InvalidParams(f"the table must be coils, discrete, holding or input, not {table!r}")
    return _READ_FUNCTIONS[table]


async def read(port: Port, unit: int, table: str, address: int, count: int,
               params: Params) -> list[int]:
    result = await port.call("serial.modbus", {
        "device": port.name, "unit": unit, "function": _read_function(table), "address": address,
        "count": count, **params})
    return list(result["values"])


async def write(port: Port, unit: int, table: str, address: int, values: int | Iterable[int],
                params: Params) -> None:
    if not (functions := _WRITE_FUNCTIONS.get(_read_function(table))):
        raise InvalidParams("only coils and holding registers can be written")
    listed = list(values) if isinstance(values, Iterable) else [values]
    await port.call("serial.modbus", {
        "device": port.name, "unit": unit, "function": functions[len(listed) != 1],
        "address": address, "values": listed, **params})
