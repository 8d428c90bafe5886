"""Transactions and meter values, live or out of a station's queue."""

from collections.abc import Sequence

from voltyard.adapters.ocpp.connector import VACANT
from voltyard.adapters.ocpp.incoming.endings import REASON_BY_TRIGGER
from voltyard.adapters.ocpp.incoming.messages import (
    Json,
    MeterValue,
    MeterValues,
    Sample,
    Start,
    Stop,
    Tagged,
    TransactionEvent,
)
from voltyard.adapters.ocpp.state import Transaction
from voltyard.adapters.ocpp.station import Bay, Station

FIRST_ID_AT = 1_700_000_000
"""Ids count the seconds since then, so that they stay unique even if the state is lost, and fit 31 bits."""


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
    if known and known.id and known.start_key == key and station.tags.vehicle(*message.tags) in (None, known.vehicle):
        return {"transactionId": int(known.id), "idTagInfo": verdict(station, message)}
    highest = max(each.record.last_transaction_id for each in station.all_stations)
    number = record.last_transaction_id = max(highest + 1, int(now) - FIRST_ID_AT)
    if bay and (transaction := _begin(bay, str(number), station.clock.moment(message.timestamp, now), now)):
        transaction.start_key = key
        _identify(station, transaction, message)
        bay.connector.draw.hear_standstill(transaction.started)
    return {"transactionId": number, "idTagInfo": verdict(station, message)}


def stop(station: Station, payload: Json, now: float) -> Json:
    message = Stop.model_validate(payload)
    station.clock.observe(message.timestamp, now)
    bay, moment = _holder(station, message.transaction_id), station.clock.moment(message.timestamp, now)
    if bay is None and len(station.bays) == 1 and moment == now:
        (only,) = station.bays.values()
        bay = only if _lacks_id(only) else None
    if bay:
        # A tag in the message is the card with which someone stopped it, unless it is the gateway's own.
        by_card = message.id_tag not in (None, bay.settings.start_tag)
        reason = message.reason or ("Local" if by_card else None)
        bay.connector.end(message.transaction_id, reason, moment, now)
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
        bay = None if only.connector.has_own_meter or not only.connector.in_transaction else only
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
        bay = None if only.connector.in_transaction or only.connector.status in VACANT else only
    if bay is None:
        if message.tag is not None:
            station.early_tags = dict([*station.early_tags.items(), (message.transaction_id, message)][-8:])
        return answer
    connector = bay.connector
    if message.event_type == "Ended":
        if _lacks_id(bay) or _holder(station, message.transaction_id) is bay:
            reason = message.stopped_reason or REASON_BY_TRIGGER.get(message.trigger_reason or "")
            connector.end(message.transaction_id, reason, moment, now)
        return answer
    count_before, starts = connector.transaction_count, message.event_type == "Started"
    transaction = _join(bay, message.transaction_id, moment, now, starts=starts)
    if transaction is None:
        return answer
    _identify(station, transaction, station.early_tags.pop(message.transaction_id, message))
    _identify(station, transaction, message)
    if moment == now:
        connector.rebooted_at = None
    if message.charging_state and (moment == now or connector.status not in VACANT):
        if message.charging_state == "Idle" and transaction.plugged and not starts:
            connector.hear_unplugged()
        transaction.plugged = message.charging_state != "Idle"
    if starts and connector.transaction_count != count_before:
        connector.draw.hear_standstill(moment)
    if message.charging_state:
        connector.hear_charging_state(message.charging_state, moment, now)
    connector.has_own_meter |= bool(values)
    _measure(station, bay, values, now, queued=queued)
    return answer


def _holder(station: Station, transaction_id: str) -> Bay | None:
    """Returns the bay whose transaction has that id, or had it until its end was inferred."""
    for bay in station.bays.values():
        transaction = bay.connector.transaction
        if (transaction.id if transaction else _unconfirmed_id(bay)) == transaction_id:
            return bay
    return None


def _unconfirmed_id(bay: Bay) -> str | None:
    ending = bay.connector.record.ending
    return ending.unconfirmed_id if ending else None


def _lacks_id(bay: Bay) -> bool:
    """Returns whether the bay's transaction, or the one whose end was inferred, never told its id."""
    transaction = bay.connector.transaction
    return transaction.id is None if transaction else _unconfirmed_id(bay) == ""


def _begin(bay: Bay, transaction_id: str, moment: float, now: float) -> Transaction | None:
    connector, known = bay.connector, bay.connector.transaction
    bay.prompts.in_doubt |= moment < now
    if known and known.id is not None and known.plugged and moment < min(known.started, now):
        return None
    transaction = connector.begin(transaction_id, moment, now)
    transaction.plugged = moment == now or connector.status not in VACANT
    return transaction


def _join(bay: Bay, transaction_id: str, moment: float, now: float, *, starts: bool = False) -> Transaction | None:
    """Returns the transaction of that id. One whose start was missed is taken up; one that is over is not."""
    connector, known = bay.connector, bay.connector.transaction
    if known and known.id == transaction_id:
        return known
    if not starts:
        is_late = moment < now
        is_last_word = _unconfirmed_id(bay) in (transaction_id, "") and (is_late or connector.status == "Finishing")
        is_superseded = known is not None and known.id is not None and is_late
        if transaction_id == connector.record.ended_id or is_last_word or is_superseded:
            return None
    was_thought_over = _unconfirmed_id(bay) == transaction_id
    transaction = _begin(bay, transaction_id, moment, now)
    if transaction and was_thought_over:
        transaction.tagged = True
    return transaction


def _identify(station: Station, transaction: Transaction, message: Tagged) -> None:
    """The transaction's first tag overrules a vehicle that was carried over. Later tags only fill a gap."""
    named = station.tags.vehicle(*message.tags)
    transaction.vehicle = (transaction.vehicle or named) if transaction.tagged else (named or transaction.vehicle)
    transaction.tagged |= message.tag is not None


def _observe(station: Station, values: Sequence[MeterValue], now: float) -> float:
    newest = max((value.timestamp for value in values if value.timestamp is not None), default=None)
    triggered = any(sample.context == "Trigger" for value in values for sample in value.sampled_value)
    station.clock.observe(newest, now, triggered=triggered)
    return station.clock.moment(newest, now)


def _measure(station: Station, bay: Bay, values: Sequence[MeterValue], now: float, *, queued: bool = False) -> None:
    # Some chargers send each measurand as a value of its own, with one timestamp.
    by_stamp: dict[float | None, list[Sample]] = {}
    for value in sorted(values, key=lambda value: value.timestamp or 0):
        by_stamp.setdefault(value.timestamp, []).extend(value.sampled_value)
    for stamp, samples in by_stamp.items():
        moment = station.clock.moment(stamp, now, queued=queued)
        bay.connector.hear_meter(samples, moment if stamp is None else stamp, moment, now)
        bay.prompts.hear_reading(late=moment < now)
