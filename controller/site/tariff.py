"""The site file's tariff."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from voltyard.controller.site.fields import Fee, Hours, Kw, Money, Section, Window


def _either(expected: str) -> WrapValidator:
    """Returns a validator that gives one error for a union, in place of one for each of its members."""

    def validate(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(f"must be {expected}") from None

    return WrapValidator(validate)


Price = Annotated[Literal["spot"] | Money, _either('"spot", or a number per kWh')]
ExpectedPeak = Annotated[Literal["history"] | Kw, _either('"history", or a power in kW')]


class TimeOfUse(Window):
    """These rates replace the tariff's own during a window."""

    import_price: Money | None = None
    """The import price per kWh. Unset: the tariff's."""
    export_price: Money | None = None
    """The export price per kWh. Unset: the tariff's."""
    grid_fee_per_kwh: Fee | None = None
    """The grid fee. Unset: the tariff's."""

    @model_validator(mode="after")
    def _sets_a_rate(self) -> Self:
        if self.import_price is None and self.export_price is None and self.grid_fee_per_kwh is None:
            raise ValueError("sets no rate; give import_price, export_price or grid_fee_per_kwh")
        return self


class Tariff(Section):
    """
    What the site pays for energy and for its peak, and what it earns by feeding in. Prices are in the site's currency.
    """

    import_price: Price
    """The price of imported energy: `"spot"` for the day-ahead price, or a number per kWh."""
    export_price: Price = 0.0
    """What exported energy earns: `"spot"`, or a number per kWh."""
    import_markup_per_kwh: Money = 0
    """An amount that is added to the spot price on import."""
    export_markup_per_kwh: Money = 0
    """An amount that is added to the spot price on export. A marketer's fee is negative."""
    time_of_use: Annotated[list[TimeOfUse], Field(max_length=500)] = []
    """Rates by hour, weekday and season. For each rate, the first matching entry wins."""
    levies_per_kwh: Fee = 0
    """Taxes and levies on imported energy."""
    v2g_levies_per_kwh: Fee | None = None
    """
    The part of the levies that stays due on energy that vehicles feed back. The rest is refunded. Unset: there is no
    refund.
    """
    v2g_refund: Literal["ledger", "feed-in"] = "ledger"
    """
    Which energy earns that refund. `"ledger"` refunds only levies that the stored energy has paid, and `"feed-in"`
    refunds all that vehicles export.
    """
    grid_fee_per_kwh: Fee = 0
    """The grid operator's charge on imported energy."""
    demand_charge_per_kw: Fee = 0
    """The charge on the peak, which is the highest quarter-hour mean of import in the billing period."""
    demand_period: Literal["year", "month"] = "year"
    """The calendar period that a peak is billed for."""
    demand_hours: Hours | None = None
    """The windows in which import counts towards the peak. Unset: always."""
    peak_so_far_kw: Kw = 0
    """The peak that has already been reached in the billing period in which a run starts."""
    expected_peak_kw: ExpectedPeak = "history"
    """
    The peak that the billing period is expected to reach anyway. Live control treats power below it as free of demand
    charges. `"history"` works it out from `[history]`.
    """
    public_charging_per_kwh: Fee = 0.5
    """The price of energy that is bought on the road."""
    prices_published_at: Annotated[int, Field(ge=0, le=23)] = 13
    """
    The local hour from which tomorrow's spot prices are fetched, and from which `replay` shows them to the controller.
    """

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.refund_per_kwh < 0:
            raise ValueError("v2g_levies_per_kwh is above levies_per_kwh; it is the part of them that stays due")
        for side in ("import", "export"):
            if getattr(self, f"{side}_markup_per_kwh") and getattr(self, f"{side}_price") != "spot":
                raise ValueError(f'{side}_markup_per_kwh needs {side}_price = "spot"')
        return self

    @property
    def uses_spot(self) -> bool:
        return "spot" in (self.import_price, self.export_price)

    @property
    def refund_per_kwh(self) -> float:
        """The levies that are refunded on energy that vehicles feed back."""
        return 0.0 if self.v2g_levies_per_kwh is None else self.levies_per_kwh - self.v2g_levies_per_kwh
