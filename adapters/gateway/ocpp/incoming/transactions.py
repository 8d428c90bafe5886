"""Transactions and meter values, live or out of a station's queue."""

from collections.abc import Sequence

from adapters.gateway.ocpp.connector import SUSPENDED, VACANT
from adapters.gateway.ocpp.incoming.messages import Json, MeterValue, MeterValues, Start, Stop, Tagged, TransactionEvent
from adapters.gateway.ocpp.state import Transaction
from adapters.gateway.ocpp.station import Bay, Station

FIRST_ID_AT = 1_700_000_000
"""Ids count the seconds since then, so that they stay unique even if the state is lost, and fit 31 bits."""
DRAWING_KW = 1.0


def bay_at(station: Station, number: int) -> Bay | None:
    if number and number not in station.bays:
        station.complain("connector", f"its connector {number} is not in the site file, so nothing limits it")
    return station.bays.get(number)


def verdict(station: Station, message: Tagged) -> Json:
    accepted = station.tags.accepts(*message.tags)
    if message.tag and not station.tags.knows(*message.tags):
        outcome = "accepted" if accepted else "refused"
        station.complain("tag", f"{outcome} the tag {message.tag!r}, which is in no vehicle's tags")
    return {"status": "Accepted" if accepted else "Invalid"}


def start(station: Station, payload: Json, now: float) -> Json:
    message, record = Start.model_validate(payload), station.record
    station.clock.observe(message.timestamp, now)
    bay, key = bay_at(station, message.connector_id), f"{message.timestamp} {message.meter_start}"
    known = bay.connector.transaction if bay else None
    if known and known.id and known.start_key == key and known.vehicle == station.tags.vehicle(*message.tags):
        return {"transactionId": int(known.id), "idTagInfo": verdict(station, message)}
    highest = max(each.record.last_transaction_id for each in station.all_stations)
    number = record.last_transaction_id = max(highest + 1, int(now) - FIRST_ID_AT)
    if bay and (transaction := _begin(bay, str(number), station.clock.moment(message.timestamp, now), now)):
        transaction.start_key = key
        _identify(station, transaction, message)
        bay.connector.measure(0.0, transaction.started)
        if message.meter_start and message.timestamp is not None:
            bay.connector.meter.start_from(message.meter_start, message.timestamp)
    return {"transactionId": number, "idTagInfo": verdict(station, message)}


def stop(station: Station, payload: Json, now: float) -> Json:
    message = Stop.model_validate(payload)
    station.clock.observe(message.timestamp, now)
    bay, moment = _holder(station, message.transaction_id), station.clock.moment(message.timestamp, now)
    if bay is None and len(station.bays) == 1 and moment == now:
        (only,) = station.bays.values()
        bay = only if only.connector.transaction and only.connector.transaction.id is None else None
    if bay:
        _end(bay, moment, now)
    return {"idTagInfo": {"status": "Accepted"}} if "idTag" in payload else {}


def meter_values(station: Station, payload: Json, now: float) -> Json:
    message = MeterValues.model_validate(payload)
    moment = _observe(station, message.meter_value, now)
    bay = bay_at(station, message.connector)
    if bay:
        bay.connector.has_own_meter = True
    elif message.connector == 0 and len(station.bays) == 1:
        # Some chargers with one connector meter only as a whole.
        (only,) = station.bays.values()
        bay = None if only.connector.has_own_meter or not only.connector.plugged else only
    if bay is None:
        return {}
    given = message.transaction_id or ""
    named = given.isascii() and given.isdecimal() and 0 < int(given) < 2**31
    if not named or _join(bay, given, moment, now):
        _measure(station, bay, message.meter_value, now)
    return {}


def event(station: Station, payload: Json, now: float) -> Json:
    message = TransactionEvent.model_validate(payload)
    answer = {"idTokenInfo": verdict(station, message)} if message.tag is not None else {}
    queued, values = bool(message.offline), message.meter_value or []
    if not queued:
        station.clock.observe(message.timestamp, now, triggered=message.trigger_reason == "Trigger")
    moment = station.clock.moment(message.timestamp, now, queued=queued)
    # The EVSE is named only once in a transaction, and not before the cable is in.
    bay = bay_at(station, message.connector) if message.connector else _holder(station, message.transaction_id)
    if bay is None and not message.connector and message.event_type == "Updated" and len(station.bays) == 1:
        (only,) = station.bays.values()
        bay = None if only.connector.plugged or only.connector.status in VACANT else only
    if bay is None:
        if message.tag is not None:
            station.early_tags = dict([*station.early_tags.items(), (message.transaction_id, message)][-8:])
        return answer
    connector = bay.connector
    if message.event_type == "Ended":
        if connector.transaction and connector.transaction.id in (None, message.transaction_id):
            _end(bay, moment, now)
        return answer
    stays = connector.stays
    transaction = _join(bay, message.transaction_id, moment, now, starts=message.event_type == "Started")
    if transaction is None:
        return answer
    _identify(station, transaction, station.early_tags.pop(message.transaction_id, message))
    _identify(station, transaction, message)
    if message.charging_state and (moment == now or connector.status not in VACANT):
        transaction.plugged = message.charging_state != "Idle"
    began = connector.stays != stays and message.event_type == "Started"
    if began or message.charging_state in (*SUSPENDED, "EVConnected", "Idle"):
        connector.measure(0.0, moment)
    connector.has_own_meter |= bool(values)
    _measure(station, bay, values, now, queued=queued)
    return answer


def _holder(station: Station, transaction_id: str) -> Bay | None:
    for bay in station.bays.values():
        if bay.connector.transaction and bay.connector.transaction.id == transaction_id:
            return bay
    return None


def _begin(bay: Bay, transaction_id: str, moment: float, now: float) -> Transaction | None:
    connector, known = bay.connector, bay.connector.transaction
    bay.prompts.in_doubt |= moment < now
    if known and known.id is not None:
        if moment < known.started and known.plugged and moment < now:
            return None
        bay.steering.release()
    transaction = connector.begin(transaction_id, moment)
    transaction.plugged = moment == now or connector.status not in VACANT
    return transaction


def _join(bay: Bay, transaction_id: str, moment: float, now: float, *, starts: bool = False) -> Transaction | None:
    """The transaction of that id. One whose start was missed is taken up; one that is over is not."""
    known = bay.connector.transaction
    if known and known.id == transaction_id:
        return known
    if not starts and (transaction_id == bay.connector.record.ended_id or (known and known.id and moment < now)):
        return None
    return _begin(bay, transaction_id, moment, now)


def _end(bay: Bay, moment: float, now: float) -> None:
    bay.connector.end(moment, now)
    bay.steering.release()
    if bay.settings.profile == "default" and not bay.connector.plugged:
        bay.default.rewrite()


def _identify(station: Station, transaction: Transaction, message: Tagged) -> None:
    transaction.tagged |= message.tag is not None
    transaction.vehicle = transaction.vehicle or station.tags.vehicle(*message.tags)


def _observe(station: Station, values: Sequence[MeterValue], now: float) -> float:
    newest = max((value.timestamp for value in values if value.timestamp is not None), default=None)
    triggered = any(sample.context == "Trigger" for value in values for sample in value.sampled_value)
    station.clock.observe(newest, now, triggered=triggered)
    return station.clock.moment(newest, now)


def _measure(station: Station, bay: Bay, values: Sequence[MeterValue], now: float, *, queued: bool = False) -> None:
    connector = bay.connector
    for value in sorted(values, key=lambda value: value.timestamp or 0):
        moment = station.clock.moment(value.timestamp, now, queued=queued)
        power_kw = connector.hear_meter(value, moment)
        bay.prompts.hear_reading(late=moment < now)
        draws = moment == now and abs(power_kw or 0) > DRAWING_KW
        if draws and connector.transaction and connector.status != "Finishing":
            connector.transaction.plugged = True
