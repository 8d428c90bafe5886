"""The handlers of transaction messages and meter values, which may be live or come out of a station's offline queue."""

from collections.abc import Sequence

from voltyard.adapters.ocpp.connector import NO_TRANSACTION, Connector
from voltyard.adapters.ocpp.end_causes import REASON_BY_TRIGGER
from voltyard.adapters.ocpp.messages import (
    Json,
    MeterValue,
    MeterValues,
    SampledValue,
    StartTransaction,
    StopTransaction,
    TaggedMessage,
    TransactionEvent,
)
from voltyard.adapters.ocpp.outgoing.profiles import WHOLE_STATION
from voltyard.adapters.ocpp.state import Transaction
from voltyard.adapters.ocpp.station import Evse, Station

ID_EPOCH = 1_700_000_000
"""Transaction ids count the seconds since this time, so that they fit 31 bits and stay unique if the state is lost."""
MAX_EARLY_TAGS = 8


def authorization_status(station: Station, message: TaggedMessage) -> Json:
    """Returns the `idTagInfo` or `idTokenInfo` for the message's tag, and logs a tag that the site does not know."""
    accepted = station.tags.accepts(*message.tags)
    if message.tag and not station.tags.knows(*message.tags):
        outcome = "accepted" if accepted else "refused"
        station.log.warning("tag", f"{outcome} the tag {message.tag!r}, which is in no vehicle's tags")
    return {"status": "Accepted" if accepted else "Invalid"}


def handle_start_transaction(station: Station, payload: Json, now: float) -> Json:
    """Gives an OCPP 1.6 transaction its id. A message that is repeated gets the same id again."""
    message = StartTransaction.model_validate(payload)
    station.clock.observe(message.timestamp, now)
    evse = station.find_evse(message.connector_id)
    start_key = f"{message.timestamp} {message.meter_start}"
    known = evse.connector.transaction if evse else None
    if known and known.id and known.start_key == start_key:
        names_same_vehicle = station.tags.vehicle(*message.tags) in (None, known.vehicle)
        if names_same_vehicle:
            return {"transactionId": int(known.id), "idTagInfo": authorization_status(station, message)}
    transaction_id = _allocate_id(station, now)
    moment = station.clock.moment(message.timestamp, now)
    if evse and (transaction := _begin(evse, str(transaction_id), moment, now)):
        transaction.start_key = start_key
        _identify_vehicle(station, transaction, message)
        evse.connector.readings.record_zero_power(transaction.started_at)
    return {"transactionId": transaction_id, "idTagInfo": authorization_status(station, message)}


def handle_stop_transaction(station: Station, payload: Json, now: float) -> Json:
    """Ends an OCPP 1.6 transaction. The message names no connector, so that is found by the transaction's id."""
    message = StopTransaction.model_validate(payload)
    station.clock.observe(message.timestamp, now)
    moment = station.clock.moment(message.timestamp, now)
    evse = _evse_of_transaction(station, message.transaction_id)
    if evse is None and moment == now:
        only = _only_evse(station)
        if only and _lacks_id(only.connector):
            evse = only
    if evse:
        # A tag in the message is the card with which someone stopped it, unless it is the gateway's own.
        by_card = message.id_tag not in (None, evse.settings.start_tag)
        reason = message.reason or ("Local" if by_card else None)
        evse.connector.on_transaction_end(message.transaction_id, reason, moment, now)
    return {"idTagInfo": {"status": "Accepted"}} if "idTag" in payload else {}


def handle_meter_values(station: Station, payload: Json, now: float) -> Json:
    """Records the meter values, unless they belong to a transaction that is over."""
    message = MeterValues.model_validate(payload)
    moment = _observe_clock(station, message.meter_value, now)
    evse = station.find_evse(message.connector)
    if evse:
        evse.connector.has_own_meter = True
    elif message.connector == WHOLE_STATION:
        # Some chargers with one connector meter only as a whole.
        only = _only_evse(station)
        if only and only.connector.in_transaction and not only.connector.has_own_meter:
            evse = only
    if evse is None:
        return {}
    given_id = message.transaction_id or ""
    names_transaction = given_id.isascii() and given_id.isdecimal() and 0 < int(given_id) < 2**31
    if not names_transaction or _find_or_adopt(evse, given_id, moment, now):
        _record_meter_values(station, evse, message.meter_value, now)
    return {}


def handle_transaction_event(station: Station, payload: Json, now: float) -> Json:
    """Takes in the start, an update or the end of an OCPP 2.x transaction."""
    message = TransactionEvent.model_validate(payload)
    response = {"idTokenInfo": authorization_status(station, message)} if message.tag is not None else {}
    if not message.offline:
        station.clock.observe(message.timestamp, now, triggered=message.trigger_reason == "Trigger")
    moment = station.clock.moment(message.timestamp, now, queued=bool(message.offline))
    evse = _evse_of_event(station, message)
    if evse is None:
        _keep_early_tag(station, message)
    elif message.event_type == "Ended":
        _apply_end(station, evse, message, moment, now)
    else:
        _apply_start_or_update(station, evse, message, moment, now)
    return response


def _evse_of_event(station: Station, message: TransactionEvent) -> Evse | None:
    """Returns the event's EVSE, which a station names only once in a transaction, and not before the cable is in."""
    if message.connector:
        return station.find_evse(message.connector)
    if evse := _evse_of_transaction(station, message.transaction_id):
        return evse
    only = _only_evse(station)
    if only is None or message.event_type != "Updated":
        return None
    # This may be a transaction that began before the gateway did.
    return None if only.connector.in_transaction or only.connector.status in NO_TRANSACTION else only


def _keep_early_tag(station: Station, message: TransactionEvent) -> None:
    """Keeps a tag that was shown before the cable went in, until its transaction names an EVSE."""
    if message.tag is not None:
        entries = [*station.early_tags.items(), (message.transaction_id, message)]
        station.early_tags = dict(entries[-MAX_EARLY_TAGS:])


def _apply_end(station: Station, evse: Evse, message: TransactionEvent, moment: float, now: float) -> None:
    if _lacks_id(evse.connector) or _evse_of_transaction(station, message.transaction_id) is evse:
        reason = message.stopped_reason or REASON_BY_TRIGGER.get(message.trigger_reason or "")
        evse.connector.on_transaction_end(message.transaction_id, reason, moment, now)


def _apply_start_or_update(station: Station, evse: Evse, message: TransactionEvent, moment: float, now: float) -> None:
    connector = evse.connector
    is_start = message.event_type == "Started"
    count_before = connector.transaction_count
    transaction = _find_or_adopt(evse, message.transaction_id, moment, now, is_start=is_start)
    if transaction is None:
        return
    is_new = connector.transaction_count != count_before
    if early_tag := station.early_tags.pop(message.transaction_id, None):
        _identify_vehicle(station, transaction, early_tag)
    _identify_vehicle(station, transaction, message)
    is_live = moment == now
    if is_live:
        connector.rebooted_at = None
    if message.charging_state and (is_live or connector.status not in NO_TRANSACTION):
        cable_is_out = message.charging_state == "Idle"
        if cable_is_out and transaction.plugged and not is_start:
            connector.on_unplugged()
        transaction.plugged = not cable_is_out
    if is_start and is_new:
        connector.readings.record_zero_power(moment)
    if message.charging_state:
        connector.on_charging_state(message.charging_state, moment, now)
    if message.meter_value:
        connector.has_own_meter = True
        _record_meter_values(station, evse, message.meter_value, now, queued=bool(message.offline))


def _allocate_id(station: Station, now: float) -> int:
    """Returns a transaction id that no station of the site has been given."""
    highest = max(each.state.last_transaction_id for each in station.all_stations)
    station.state.last_transaction_id = max(highest + 1, int(now) - ID_EPOCH)
    return station.state.last_transaction_id


def _only_evse(station: Station) -> Evse | None:
    """Returns the station's EVSE if it has just one."""
    return next(iter(station.evses.values())) if len(station.evses) == 1 else None


def _evse_of_transaction(station: Station, transaction_id: str) -> Evse | None:
    """Returns the EVSE whose transaction has that id, or had it until its end was inferred."""
    for evse in station.evses.values():
        transaction = evse.connector.transaction
        known_id = transaction.id if transaction else _unconfirmed_id(evse.connector)
        if known_id == transaction_id:
            return evse
    return None


def _unconfirmed_id(connector: Connector) -> str | None:
    last_end = connector.state.last_end
    return last_end.unconfirmed_id if last_end else None


def _lacks_id(connector: Connector) -> bool:
    """Returns whether the id of the transaction, or of the one whose end was inferred, was never reported."""
    transaction = connector.transaction
    return transaction.id is None if transaction else _unconfirmed_id(connector) == ""


def _begin(evse: Evse, transaction_id: str, moment: float, now: float) -> Transaction | None:
    """Returns a new transaction, or None for a queued one that began before the one that is running."""
    connector = evse.connector
    known = connector.transaction
    if moment < now:
        evse.triggers.power_is_unknown = True
    if known and known.id is not None and known.plugged and moment < min(known.started_at, now):
        return None
    transaction = connector.begin_transaction(transaction_id, moment, now)
    transaction.plugged = moment == now or connector.status not in NO_TRANSACTION
    return transaction


def _find_or_adopt(
    evse: Evse, transaction_id: str, moment: float, now: float, *, is_start: bool = False
) -> Transaction | None:
    """Returns the transaction with that id. One whose start was never received is adopted, unless it is over."""
    connector = evse.connector
    known = connector.transaction
    if known and known.id == transaction_id:
        return known
    if not is_start and _is_over(connector, transaction_id, is_late=moment < now):
        return None
    was_thought_over = _unconfirmed_id(connector) == transaction_id
    transaction = _begin(evse, transaction_id, moment, now)
    if transaction and was_thought_over:
        transaction.has_tag = True
    return transaction


def _is_over(connector: Connector, transaction_id: str, *, is_late: bool) -> bool:
    """Returns whether a message that is not about the known transaction is about one that has ended."""
    was_reported_ended = transaction_id == connector.state.last_ended_id
    was_inferred_ended = _unconfirmed_id(connector) in (transaction_id, "")
    fits_inferred_end = was_inferred_ended and (is_late or connector.status == "Finishing")
    is_superseded = is_late and connector.transaction is not None and connector.transaction.id is not None
    return was_reported_ended or fits_inferred_end or is_superseded


def _identify_vehicle(station: Station, transaction: Transaction, message: TaggedMessage) -> None:
    """Sets the vehicle from a tag. The first tag overrules an inherited vehicle, and later tags only fill a gap."""
    named = station.tags.vehicle(*message.tags)
    if transaction.has_tag:
        transaction.vehicle = transaction.vehicle or named
    else:
        transaction.vehicle = named or transaction.vehicle
        transaction.has_tag = message.tag is not None


def _observe_clock(station: Station, values: Sequence[MeterValue], now: float) -> float:
    """Updates the station's clock error from the newest meter value, and returns the moment of that value."""
    newest = max((value.timestamp for value in values if value.timestamp is not None), default=None)
    triggered = any(sample.context == "Trigger" for value in values for sample in value.sampled_value)
    station.clock.observe(newest, now, triggered=triggered)
    return station.clock.moment(newest, now)


def _record_meter_values(
    station: Station, evse: Evse, values: Sequence[MeterValue], now: float, *, queued: bool = False
) -> None:
    # Some chargers send each measurand as a value of its own, with one timestamp.
    by_timestamp: dict[float | None, list[SampledValue]] = {}
    for value in sorted(values, key=lambda value: value.timestamp or 0):
        by_timestamp.setdefault(value.timestamp, []).extend(value.sampled_value)
    for timestamp, samples in by_timestamp.items():
        moment = station.clock.moment(timestamp, now, queued=queued)
        evse.connector.on_samples(samples, moment if timestamp is None else timestamp, moment, now)
        evse.triggers.on_reading(is_late=moment < now)
