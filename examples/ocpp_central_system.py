"""A central system for OCPP 1.6, 2.0.1 and 2.1 that asks for an estimate when a charge ends.

    pip install ocpp websockets
    cellgauge serve &
    python examples/ocpp_central_system.py --nominal-ah 120

Chargers connect to ws://127.0.0.1:9000/NAME, and each transaction prints one line of JSON. A car
that names itself has its visits combined. With `--replay FILE` a simulated charger sends that
file's frames, and the program then stops.

It accepts every charger and every card, so keep it on loopback or behind your own checks.
"""

import argparse
import asyncio
import itertools
import json
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from ocpp import v16, v21, v201
from ocpp.routing import on
from websockets.asyncio.client import connect
from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed

import cellgauge
from cellgauge.ocpp import Collector, Transaction

HEARTBEAT_S = 300  # Assumed: a usual interval.
ACCEPTED = {"status": "Accepted"}
# Counting from the clock keeps a restart from handing out an id again.
TRANSACTION_IDS = itertools.count(int(time.time()) % 10**9)


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


class Housekeeping:
    """The replies that all versions share. Readings are not checked against the schemas, as
    real chargers break them and the collector mends what it can."""

    replies = v16.call_result

    @on("BootNotification")
    def boot(self, **_: object) -> object:
        return self.replies.BootNotification(now(), HEARTBEAT_S, "Accepted")

    @on("Heartbeat")
    def heartbeat(self, **_: object) -> object:
        return self.replies.Heartbeat(now())

    @on("StatusNotification")
    def status(self, **_: object) -> object:
        return self.replies.StatusNotification()

    @on("Authorize")
    def authorize(self, **_: object) -> object:
        return self.replies.Authorize(ACCEPTED)

    @on("MeterValues", skip_schema_validation=True)
    def meter_values(self, **_: object) -> object:
        return self.replies.MeterValues()


class Charger16(Housekeeping, v16.ChargePoint):
    @on("StartTransaction")
    def start_transaction(self, **_: object) -> object:
        return self.replies.StartTransaction(next(TRANSACTION_IDS), ACCEPTED)

    @on("StopTransaction", skip_schema_validation=True)
    def stop_transaction(self, **_: object) -> object:
        return self.replies.StopTransaction()


class Events(Housekeeping):
    """The replies that 2.0.1 and 2.1 share."""

    @on("NotifyEVChargingNeeds", skip_schema_validation=True)
    def charging_needs(self, **_: object) -> object:
        # The collector has read the car's rating from it. This system sends no charging profile.
        return self.replies.NotifyEVChargingNeeds("Rejected")

    @on("TransactionEvent", skip_schema_validation=True)
    def transaction_event(self, id_token: object = None, **_: object) -> object:
        return self.replies.TransactionEvent(id_token_info=ACCEPTED if id_token else None)


class Charger201(Events, v201.ChargePoint):
    replies = v201.call_result


class Charger21(Events, v21.ChargePoint):
    replies = v21.call_result


CHARGERS = {"ocpp2.1": Charger21, "ocpp2.0.1": Charger201, "ocpp1.6": Charger16}


class CentralSystem:
    def __init__(self, client: cellgauge.AsyncClient, battery: cellgauge.Battery) -> None:
        self.client = client
        # A real system would look the battery up by the car's id, and keep records in a database.
        self.battery = battery
        self.records: dict[str, cellgauge.BatteryRecord] = {}
        self.collector = Collector()
        self.estimates: set[asyncio.Task[None]] = set()

    async def serve_charger(self, socket: ServerConnection) -> None:
        station = socket.request.path.rstrip("/").rpartition("/")[2]
        charger = CHARGERS[socket.subprotocol](station, Tap(socket, station, self))
        with suppress(ConnectionClosed):
            await charger.start()

    def see(self, frame: str | bytes, station: str) -> None:
        if transaction := self.collector.add(frame, station):
            # In a task of its own, so that the charger has its reply at once.
            task = asyncio.create_task(self.report(transaction))
            self.estimates.add(task)
            task.add_done_callback(self.estimates.discard)

    async def report(self, transaction: Transaction) -> None:
        line = {"station": transaction.station, "transaction": transaction.id}
        print(json.dumps(line | await self.estimate(transaction)), flush=True)

    async def estimate(self, transaction: Transaction) -> dict[str, object]:
        if transaction.declined:
            return {"declined": transaction.declined}
        car = transaction.vehicle_id
        try:
            answer = await self.client.assess_battery(
                transaction, self.battery, record=self.records.get(car), battery_id=car
            )
        except cellgauge.CellgaugeError as error:
            return {"failed": error.message}
        if car:
            self.records[car] = answer.record
        names = ("soh", "capacity_ah", "energy_wh", "energy_soh")
        known = [name for name in names if answer.HasField(name)]
        estimates = {name: cellgauge.to_dict(getattr(answer, name)) for name in known}
        warnings = [warning.message for warning in answer.warnings]
        return {"verdict": answer.verdict_text, **estimates, "warnings": warnings}


class Tap:
    """A connection that shows the central system every frame, in both directions."""

    def __init__(self, socket: ServerConnection, station: str, system: CentralSystem) -> None:
        self.socket, self.station, self.system = socket, station, system

    async def recv(self) -> str | bytes:
        frame = await self.socket.recv()
        self.system.see(frame, self.station)
        return frame

    async def send(self, frame: str) -> None:
        # In 1.6 it is the reply that gives a transaction its id.
        self.system.see(frame, self.station)
        await self.socket.send(frame)


async def replay(path: Path, port: int) -> None:
    """Be a charger that sends a file's calls, under the transaction id that it is given."""
    calls = [frame for frame in json.loads(path.read_text()) if frame[0] == 2]
    version = "ocpp2.0.1" if any(call[2] == "TransactionEvent" for call in calls) else "ocpp1.6"
    url, given_id = f"ws://127.0.0.1:{port}/simulated", None
    async with connect(url, subprotocols=[version], proxy=None) as socket:
        for call in calls:
            if given_id and "transactionId" in call[3]:
                call[3]["transactionId"] = given_id
            await socket.send(json.dumps(call))
            given_id = json.loads(await socket.recv())[-1].get("transactionId", given_id)


async def run(arguments: argparse.Namespace) -> None:
    battery = cellgauge.Battery(nominal_capacity_ah=arguments.nominal_ah)
    async with cellgauge.AsyncClient(arguments.server) as client:
        system = CentralSystem(client, battery)
        server = serve(system.serve_charger, "127.0.0.1", arguments.port, subprotocols=[*CHARGERS])
        async with server as listening:
            port = listening.sockets[0].getsockname()[1]
            print(json.dumps({"listening": f"ws://127.0.0.1:{port}"}), flush=True)
            await (
                replay(arguments.replay, port) if arguments.replay else listening.serve_forever()
            )
            await asyncio.gather(*system.estimates)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--port", type=int, default=9000, help="0 picks a free one")
    parser.add_argument("--server", help="default: $CELLGAUGE_SERVER, else 127.0.0.1:8080")
    parser.add_argument("--nominal-ah", type=float, help="the cars' rated capacity, for SOH")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="a JSON list of frames")
    with suppress(KeyboardInterrupt):
        asyncio.run(run(parser.parse_args()))


if __name__ == "__main__":
    main()
