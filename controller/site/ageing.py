"""The site file's section about what use and rest cost a battery."""

from typing import Literal

from controller.site.fields import Section


class Ageing(Section):
    model: Literal["throughput"] = "throughput"
    """Wear is `wear_per_kwh` on each kWh discharged."""
