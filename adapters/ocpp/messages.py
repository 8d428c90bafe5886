"""The fields of stations' messages that the gateway uses, for all versions of OCPP.

Real chargers break the schemas in small ways, and the schemas are slow to check. So only these fields are checked, and
a bad optional one is left out.
"""

from typing import Annotated, Any, TypeVar

from pydantic import (
    AliasChoices,
    AliasPath,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    OnErrorOmit,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)
from pydantic.alias_generators import to_camel

from voltyard.adapters.ocpp.clock import parse_timestamp

Json = dict[str, Any]
T = TypeVar("T")


def _or_none(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    try:
        return validate(value)
    except ValidationError:
        return None


Lenient = Annotated[T | None, WrapValidator(_or_none)]
"""An optional field that reads as None where it is invalid."""
Timestamp = Annotated[float | None, BeforeValidator(parse_timestamp)]
ShortText = Annotated[str, Field(max_length=255)]
Natural = Annotated[int, Field(ge=0, lt=2**31)]
Amount = Annotated[float, Field(ge=-1e15, le=1e15)]
Percent = Annotated[float, Field(ge=0, le=100)]


def _from_path(*paths: str, default: Any = None) -> Any:
    """Returns a field that is read from the first of these dotted paths that exists. `default=...` requires it."""
    return Field(default, validation_alias=AliasChoices(*(AliasPath(*path.split(".")) for path in paths)))


class OcppMessage(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, allow_inf_nan=False, coerce_numbers_to_str=True, frozen=True)


class SampledValue(OcppMessage):
    """One measurand on one phase."""

    value: Amount
    measurand: ShortText | None = None
    phase: ShortText | None = None
    location: Lenient[ShortText] = None
    context: Lenient[ShortText] = None
    format: Lenient[ShortText] = None
    unit: ShortText | None = _from_path("unit", "unitOfMeasure.unit")
    multiplier: Annotated[int, Field(ge=-9, le=9)] = _from_path("unitOfMeasure.multiplier", default=0)


class MeterValue(OcppMessage):
    """The samples of one instant."""

    timestamp: Timestamp = None
    sampled_value: list[OnErrorOmit[SampledValue]]


class MeterValues(OcppMessage):
    connector: Natural = _from_path("connectorId", "evseId", default=...)
    transaction_id: Lenient[ShortText] = None
    meter_value: list[OnErrorOmit[MeterValue]]


class StatusNotification(OcppMessage):
    """`connector` is the connector of OCPP 1.6 or the EVSE of 2.x, and `plug` is the connector within that EVSE."""

    connector: Natural = _from_path("evseId", "connectorId", default=...)
    plug: Lenient[Natural] = _from_path("connectorId")
    status: ShortText = _from_path("status", "connectorStatus", default=...)
    error_code: Lenient[ShortText] = None
    vendor_error_code: Lenient[ShortText] = None
    timestamp: Timestamp = None


class EventData(OcppMessage):
    """One entry of a NotifyEvent."""

    component: ShortText = _from_path("component.name", default=...)
    variable: ShortText = _from_path("variable.name", default=...)
    connector: Natural = _from_path("component.evse.id", default=0)
    plug: Lenient[Natural] = _from_path("component.evse.connectorId")
    actual_value: ShortText
    cleared: Lenient[bool] = None
    severity: Lenient[Natural] = None
    tech_code: Lenient[ShortText] = None
    timestamp: Timestamp = None


class NotifyEvent(OcppMessage):
    event_data: list[OnErrorOmit[EventData]]


class AdditionalToken(OcppMessage):
    additional_id_token: ShortText


class TaggedMessage(OcppMessage):
    """Any message that may carry an id tag, which OCPP 2.x calls an id token."""

    tag: ShortText | None = _from_path("idTag", "idToken.idToken")
    others: Lenient[list[OnErrorOmit[AdditionalToken]]] = _from_path("idToken.additionalInfo")

    @property
    def tags(self) -> list[str]:
        return [] if self.tag is None else [self.tag, *(each.additional_id_token for each in self.others or ())]


class StartTransaction(TaggedMessage):
    connector_id: Natural
    meter_start: Lenient[Amount] = None
    timestamp: Timestamp = None


class StopTransaction(OcppMessage):
    transaction_id: ShortText
    reason: Lenient[ShortText] = None
    id_tag: Lenient[ShortText] = None
    timestamp: Timestamp = None


class TransactionEvent(TaggedMessage):
    event_type: ShortText
    timestamp: Timestamp = None
    trigger_reason: Lenient[ShortText] = None
    offline: Lenient[bool] = None
    transaction_id: ShortText = _from_path("transactionInfo.transactionId", default=...)
    charging_state: Lenient[ShortText] = _from_path("transactionInfo.chargingState")
    stopped_reason: Lenient[ShortText] = _from_path("transactionInfo.stoppedReason")
    connector: Natural | None = _from_path("evse.id")
    meter_value: Lenient[list[OnErrorOmit[MeterValue]]] = None


class ChargingNeeds(OcppMessage):
    """What a vehicle asks for, from a NotifyEVChargingNeeds."""

    evse_id: Natural
    transfer: Lenient[ShortText] = _from_path("chargingNeeds.requestedEnergyTransfer")
    departure: Timestamp = _from_path("chargingNeeds.departureTime")
    soc: Lenient[Percent] = _from_path("chargingNeeds.dcChargingParameters.stateOfCharge")
    full_soc: Lenient[Percent] = _from_path("chargingNeeds.dcChargingParameters.fullSoC")
    wanted_wh: Lenient[Amount] = _from_path(
        "chargingNeeds.v2xChargingParameters.evTargetEnergyRequest",
        "chargingNeeds.dcChargingParameters.energyAmount",
        "chargingNeeds.acChargingParameters.energyAmount",
    )
    capacity_wh: Lenient[Amount] = _from_path("chargingNeeds.dcChargingParameters.evEnergyCapacity")
    target_soc: Lenient[Percent] = _from_path("chargingNeeds.v2xChargingParameters.targetSoC")


class SchedulePeriod(OcppMessage):
    start_period: Natural
    limit: Lenient[Amount] = None
    setpoint: Lenient[Amount] = None
    number_phases: Lenient[Natural] = None


class VehicleSchedule(OcppMessage):
    """What a vehicle plans to draw, from a NotifyEVChargingSchedule."""

    evse_id: Natural
    time_base: Timestamp = None
    unit: Lenient[ShortText] = _from_path("chargingSchedule.chargingRateUnit")
    duration: Lenient[Natural] = _from_path("chargingSchedule.duration")
    periods: Lenient[list[OnErrorOmit[SchedulePeriod]]] = _from_path("chargingSchedule.chargingSchedulePeriod")


class ConfigurationValue(OcppMessage):
    """A configuration key of OCPP 1.6 or a variable of 2.x, with its value."""

    name: ShortText = _from_path("key", "variable.name", default=...)
    value: str = _from_path("value", "attributeValue", default=...)
    readonly: Lenient[bool] = None


class ConfigurationResponse(OcppMessage):
    """The response to GetConfiguration or GetVariables."""

    found: Lenient[list[OnErrorOmit[ConfigurationValue]]] = _from_path("configurationKey", "getVariableResult")
