"""The fields of stations' messages that the gateway uses, for all versions.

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

from voltyard.adapters.ocpp.clock import read_time

Json = dict[str, Any]
T = TypeVar("T")


def _or_none(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    try:
        return validate(value)
    except ValidationError:
        return None


Maybe = Annotated[T | None, WrapValidator(_or_none)]
Stamp = Annotated[float | None, BeforeValidator(read_time)]
Word = Annotated[str, Field(max_length=255)]
Number = Annotated[int, Field(ge=0, lt=2**31)]
Amount = Annotated[float, Field(ge=-1e15, le=1e15)]
Percent = Annotated[float, Field(ge=0, le=100)]


def _at(*paths: str, default: Any = None) -> Any:
    """A field that lies deeper, or that the versions name differently."""
    return Field(default, validation_alias=AliasChoices(*(AliasPath(*path.split(".")) for path in paths)))


class Message(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, allow_inf_nan=False, coerce_numbers_to_str=True, frozen=True)


class Sample(Message):
    value: Amount
    measurand: Word | None = None
    phase: Word | None = None
    location: Maybe[Word] = None
    context: Maybe[Word] = None
    format: Maybe[Word] = None
    unit: Word | None = _at("unit", "unitOfMeasure.unit")
    multiplier: Annotated[int, Field(ge=-9, le=9)] = _at("unitOfMeasure.multiplier", default=0)


class MeterValue(Message):
    timestamp: Stamp = None
    sampled_value: list[OnErrorOmit[Sample]]


class MeterValues(Message):
    connector: Number = _at("connectorId", "evseId", default=...)
    transaction_id: Maybe[Word] = None
    meter_value: list[OnErrorOmit[MeterValue]]


class Status(Message):
    connector: Number = _at("evseId", "connectorId", default=...)
    plug: Maybe[Number] = _at("connectorId")
    status: Word = _at("status", "connectorStatus", default=...)
    error_code: Maybe[Word] = None
    vendor_error_code: Maybe[Word] = None
    timestamp: Stamp = None


class Notice(Message):
    """One entry of a NotifyEvent."""

    component: Word = _at("component.name", default=...)
    variable: Word = _at("variable.name", default=...)
    connector: Number = _at("component.evse.id", default=0)
    plug: Maybe[Number] = _at("component.evse.connectorId")
    actual_value: Word
    cleared: Maybe[bool] = None
    severity: Maybe[Number] = None
    tech_code: Maybe[Word] = None
    timestamp: Stamp = None


class Notices(Message):
    event_data: list[OnErrorOmit[Notice]]


class OtherToken(Message):
    additional_id_token: Word


class Tagged(Message):
    tag: Word | None = _at("idTag", "idToken.idToken")
    others: Maybe[list[OnErrorOmit[OtherToken]]] = _at("idToken.additionalInfo")

    @property
    def tags(self) -> list[str]:
        return [] if self.tag is None else [self.tag, *(each.additional_id_token for each in self.others or ())]


class Start(Tagged):
    connector_id: Number
    meter_start: Maybe[Amount] = None
    timestamp: Stamp = None


class Stop(Message):
    transaction_id: Word
    reason: Maybe[Word] = None
    id_tag: Maybe[Word] = None
    timestamp: Stamp = None


class TransactionEvent(Tagged):
    event_type: Word
    timestamp: Stamp = None
    trigger_reason: Maybe[Word] = None
    offline: Maybe[bool] = None
    transaction_id: Word = _at("transactionInfo.transactionId", default=...)
    charging_state: Maybe[Word] = _at("transactionInfo.chargingState")
    stopped_reason: Maybe[Word] = _at("transactionInfo.stoppedReason")
    connector: Number | None = _at("evse.id")
    meter_value: Maybe[list[OnErrorOmit[MeterValue]]] = None


class ChargingNeeds(Message):
    evse_id: Number
    transfer: Maybe[Word] = _at("chargingNeeds.requestedEnergyTransfer")
    departure: Stamp = _at("chargingNeeds.departureTime")
    soc: Maybe[Percent] = _at("chargingNeeds.dcChargingParameters.stateOfCharge")
    full_soc: Maybe[Percent] = _at("chargingNeeds.dcChargingParameters.fullSoC")
    wanted_wh: Maybe[Amount] = _at(
        "chargingNeeds.v2xChargingParameters.evTargetEnergyRequest",
        "chargingNeeds.dcChargingParameters.energyAmount",
        "chargingNeeds.acChargingParameters.energyAmount",
    )
    capacity_wh: Maybe[Amount] = _at("chargingNeeds.dcChargingParameters.evEnergyCapacity")
    target_soc: Maybe[Percent] = _at("chargingNeeds.v2xChargingParameters.targetSoC")


class SchedulePeriod(Message):
    start_period: Number
    limit: Maybe[Amount] = None
    setpoint: Maybe[Amount] = None
    number_phases: Maybe[Number] = None


class VehicleSchedule(Message):
    """What a vehicle plans to draw, from a NotifyEVChargingSchedule."""

    evse_id: Number
    time_base: Stamp = None
    unit: Maybe[Word] = _at("chargingSchedule.chargingRateUnit")
    duration: Maybe[Number] = _at("chargingSchedule.duration")
    periods: Maybe[list[OnErrorOmit[SchedulePeriod]]] = _at("chargingSchedule.chargingSchedulePeriod")


class Setting(Message):
    name: Word = _at("key", "variable.name", default=...)
    value: str = _at("value", "attributeValue", default=...)
    readonly: Maybe[bool] = None


class Settings(Message):
    """The answer to GetConfiguration or GetVariables."""

    found: Maybe[list[OnErrorOmit[Setting]]] = _at("configurationKey", "getVariableResult")
