"""A simulated OCPP station that honours profile stacks and expiry. It shares no code with the gateway."""

import asyncio
import base64
import json
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from itertools import count

from websockets.asyncio.client import connect


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


class Charger:
    def __init__(self, version="1.6", now=time.time, rating_kw=150, units="Current,Power", ahead_s=0):
        self.version, self.now, self.rating_kw, self.ahead_s = version, now, rating_kw, ahead_s
        self.settings = {"ChargingScheduleAllowedChargingRateUnit": units, "RateUnit": units}
        self.profiles, self.transactions, self.received, self.outbox = {}, {}, [], []
        self.objection = lambda action, payload: None
        """Gives an answer in place of the usual one; "silent" is none at all."""
        self._numbers = count(1)

    def tick(self):
        """A second has passed. This charger does nothing by itself."""

    def stamp(self, ago_s=0):
        return datetime.fromtimestamp(self.now() + self.ahead_s - ago_s, UTC).isoformat()

    def power_kw(self, connector=1):
        if connector not in self.transactions:
            return 0
        now, (_, started) = self.now() + self.ahead_s, self.transactions[connector]
        stack = [each for at, each in self.profiles.values() if at == connector]
        stack.sort(key=lambda each: (each["chargingProfilePurpose"] == "TxProfile", each["stackLevel"]), reverse=True)
        for profile in stack:
            schedule = profile["chargingSchedule"] if self.version == "1.6" else profile["chargingSchedule"][0]
            since_s = now - (seconds(schedule["startSchedule"]) if "startSchedule" in schedule else started)
            if 0 <= since_s < schedule.get("duration", 1e18) and now < seconds(profile.get("validTo", "2199-01-01")):
                period = [each for each in schedule["chargingSchedulePeriod"] if each["startPeriod"] <= since_s][-1]
                watts = 230 * period.get("numberPhases", 3) if schedule["chargingRateUnit"] == "A" else 1
                return min(period.get("setpoint", period["limit"]) * watts / 1000, self.rating_kw)
        return self.rating_kw

    def answer(self, action, payload):
        self.received.append((action, payload))
        if objection := self.objection(action, payload):
            return None if objection == "silent" else objection
        match action:
            case "GetConfiguration":
                found = [key for key in payload["key"] if self.settings.get(key)]
                return {"configurationKey": [{"key": key, "value": self.settings[key]} for key in found]}
            case "GetVariables":
                found = [(each, self.settings.get(each["variable"]["name"])) for each in payload["getVariableData"]]
                return {"getVariableResult": [each | {"attributeValue": value} for each, value in found if value]}
            case "ChangeConfiguration":
                self.settings[payload["key"]] = payload["value"]
            case "SetVariables":
                (data,) = payload["setVariableData"]
                self.settings[data["variable"]["name"]] = data["attributeValue"]
                return {"setVariableResult": [{"attributeStatus": "Accepted"}]}
            case "ClearChargingProfile":
                self._drop(lambda at, each: each["chargingProfilePurpose"] == "TxDefaultProfile")
            case "SetChargingProfile":
                return {"status": "Accepted" if self._store(payload) else "Rejected"}
            case "TriggerMessage" if payload["requestedMessage"] == "MeterValues":
                self.outbox.append(self.meter(payload.get("connectorId") or payload["evse"]["id"], context="Trigger"))
        return {"status": "Accepted"}

    def _drop(self, holds):
        self.profiles = {number: each for number, each in self.profiles.items() if not holds(*each)}

    def _store(self, payload):
        at = payload.get("connectorId") or payload["evseId"]
        profile = payload.get("csChargingProfiles") or payload["chargingProfile"]
        running, _ = self.transactions.get(at, (None, 0))
        if profile["chargingProfilePurpose"] == "TxProfile" and (
            not running or profile.get("transactionId", running) != running
        ):
            return False
        self.profiles[profile.get("chargingProfileId") or profile["id"]] = at, profile
        return True

    def sent(self, action):
        return [payload for each, payload in self.received if each == action]

    def boot(self):
        if self.version == "1.6":
            return "BootNotification", {"chargePointVendor": "Test", "chargePointModel": "A"}
        return "BootNotification", {"reason": "PowerUp", "chargingStation": {"vendorName": "Test", "model": "A"}}

    def status(self, status, connector=1):
        if self.version == "1.6":
            return "StatusNotification", {"connectorId": connector, "status": status, "errorCode": "NoError"}
        status = status if status == "Available" else "Occupied"
        where = {"evseId": connector, "connectorId": 1}
        return "StatusNotification", where | {"connectorStatus": status, "timestamp": self.stamp()}

    def event(self, kind, number, ago_s=0, state="Charging", **more):
        info = {"transactionId": number, "chargingState": state}
        body = {"eventType": kind, "timestamp": self.stamp(ago_s), "triggerReason": "Authorized", "seqNo": 0}
        return "TransactionEvent", body | {"transactionInfo": info} | more

    def start(self, tag, connector=1, ago_s=0):
        if self.version == "1.6":
            body = {"connectorId": connector, "idTag": tag, "meterStart": 1000}
            return "StartTransaction", body | {"timestamp": self.stamp(ago_s)}
        token = {"idToken": tag, "type": "ISO14443"}
        return self.event("Started", f"stay-{next(self._numbers)}", ago_s, evse={"id": connector}, idToken=token)

    def note(self, action, payload, answer):
        """Takes in the answer to a request of its own."""
        began = self.now() + self.ahead_s
        if action == "StartTransaction":
            self.transactions[payload["connectorId"]] = answer["transactionId"], began
        elif payload.get("eventType") == "Started" and "evse" in payload:
            self.transactions[payload["evse"]["id"]] = payload["transactionInfo"]["transactionId"], began

    def stop(self, connector=1, ago_s=0):
        number, _ = self.transactions.pop(connector)
        self._drop(lambda at, each: at == connector and each["chargingProfilePurpose"] == "TxProfile")
        if self.version == "1.6":
            return "StopTransaction", {"transactionId": number, "meterStop": 0, "timestamp": self.stamp(ago_s)}
        return self.event("Ended", number, ago_s, "Idle")

    def meter(self, connector=1, ago_s=0, power_kw=None, soc=20, context="Sample.Periodic"):
        watts = 1000 * (self.power_kw(connector) if power_kw is None else power_kw)
        values = {"Power.Active.Import": max(watts, 0), "Power.Active.Export": max(-watts, 0), "SoC": soc}
        form = str if self.version == "1.6" else float
        samples = [{"measurand": name, "value": form(value), "context": context} for name, value in values.items()]
        body = {"meterValue": [{"timestamp": self.stamp(ago_s), "sampledValue": samples}]}
        if self.version != "1.6":
            return "MeterValues", body | {"evseId": connector}
        named = {"transactionId": self.transactions[connector][0]} if connector in self.transactions else {}
        return "MeterValues", body | {"connectorId": connector} | named


def dial(port, identity, version="1.6", password=None, **options):
    login = base64.b64encode(f"{identity}:".encode() + password) if password is not None else b""
    headers = {"Authorization": f"Basic {login.decode()}"} if login else {}
    options = {"subprotocols": [f"ocpp{version}"], "additional_headers": headers, "proxy": None} | options
    return connect(f"{'wss' if 'ssl' in options else 'ws'}://127.0.0.1:{port}/ocpp/{identity}", **options)


class ChargerClient:
    """A charger on a real connection."""

    def __init__(self, charger, socket):
        self.charger, self.socket, self._waiting, self._numbers = charger, socket, {}, count()

    async def send(self, action, payload):
        number = str(next(self._numbers))
        self._waiting[number] = action, payload, (answered := asyncio.get_running_loop().create_future())
        await self.socket.send(json.dumps([2, number, action, payload]))
        return answered

    async def call(self, request):
        return await asyncio.wait_for(await self.send(*request), 30)

    async def listen(self):
        async for frame in self.socket:
            match json.loads(frame):
                case [2, number, action, payload]:
                    if (answer := self.charger.answer(action, payload)) is not None:
                        await self.socket.send(json.dumps([3, number, answer]))
                    while self.charger.outbox:
                        await self.send(*self.charger.outbox.pop(0))
                case [kind, number, answer, *_] if number in self._waiting:
                    action, payload, answered = self._waiting.pop(number)
                    if kind == 3:
                        self.charger.note(action, payload, answer)
                    if not answered.done():
                        answered.set_result(answer)


@asynccontextmanager
async def online(charger, port, identity, *, boot=True, **options):
    async with dial(port, identity, charger.version, **options) as socket:
        client = ChargerClient(charger, socket)
        listening = asyncio.create_task(client.listen())
        try:
            if boot:
                assert (await client.call(charger.boot()))["status"] == "Accepted"
            yield client
        finally:
            listening.cancel()
            await asyncio.gather(listening, return_exceptions=True)


async def until(holds, seconds=60):
    async with asyncio.timeout(seconds):
        while not holds():  # noqa: ASYNC110
            await asyncio.sleep(0.01)
