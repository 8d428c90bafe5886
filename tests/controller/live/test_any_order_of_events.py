"""The whole controller under a random stream of events, judged by a yard that shares no code with it.

Devices here obey at once. What is random is what the controller hears, and when, and whether it has a plan or a meter.
"""

from collections import Counter
from random import Random

from tests.support.depots import MONDAY, hourly, make_site
from voltyard.controller.commands import Setpoint
from voltyard.controller.grid_limits import GridOrder
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.events import BatteryState, ChargerState, MeterReading, Prices
from voltyard.controller.live.snapshot import restore, take_snapshot
from voltyard.controller.planner.planner import Planner, plan_without_solver

CAPACITY_KWH, FLOOR_KWH, CEILING_KWH = 20, 4, 18
"""So small that bounds are reached within minutes."""
SLACK_KW, SLACK_KWH = 0.01, 0.05
STEPS = 150
BEHIND = {"outer": ("c1", "c2", "c3"), "inner": ("c1", "c2")}


def random_site(random):
    pack = {"capacity_kwh": CAPACITY_KWH, "min_soc": 0.2, "max_soc": 0.9, "wear_per_kwh": 0}
    pack |= {"charge_efficiency": 1, "discharge_efficiency": 1}
    chargers = [
        {"id": f"c{n}", "max_charge_kw": 100, "max_discharge_kw": random.choice([0, 100]), "circuit": circuit}
        | {"min_power_kw": random.choice([0, 10]), "fallback_kw": random.choice([0, 10])}
        for n, circuit in enumerate(["inner", "inner", "outer", None], 1)
    ]
    return make_site(
        grid={"import_limit_kw": 200, "export_limit_kw": random.choice([0, 60, 200])},
        tariff={"demand_charge_per_kw": random.choice([0, 50]), "peak_so_far_kw": 120},
        planner={"horizon_hours": 2},
        circuits=[{"id": "outer", "limit_kw": 150}, {"id": "inner", "limit_kw": 70, "parent": "outer"}],
        chargers=chargers,
        vehicles=[{"id": f"t{n}", "charger": f"c{n}", **pack} for n in range(1, 5)],
        batteries=[{"id": "b", "max_charge_kw": 50, "max_discharge_kw": 50, **pack}],
    )


class Yard:
    def __init__(self, seed):
        self.random = Random(seed)
        self.site, self.now = random_site(self.random), MONDAY
        self.controller, self.planner = Controller(self.site, self.now), Planner(self.site.planner, thorough=False)
        self.energy_kwh, self.departures = {"b": 10.0}, {}
        self.setpoints_kw = dict.fromkeys(["c1", "c2", "c3", "c4", "b"], 0.0)
        self.building_kw, self.heard_buildings_kw = 40.0, []
        """The second has the building's load at each reading since the last that left no doubt."""
        self.orders, self.problem, self.wake_at = {}, None, self.now
        self.meter_works, self.moved_at, self.reasons = True, self.now, Counter()
        self.publish_prices()

    def hear(self, event):
        self.controller.handle_event(event, self.now)

    def power_kw(self, *names):
        return [self.setpoints_kw[name] for name in names or self.setpoints_kw if name in self.energy_kwh]

    def publish_prices(self):
        self.hear(Prices(hourly([self.random.choice([-0.2, 0.05, 0.9]) for _ in range(12)])))

    def report(self, name=None):
        name = name or self.random.choice(list(self.setpoints_kw))
        power_kw, soc = sum(self.power_kw(name)), self.energy_kwh.get(name, 0) / CAPACITY_KWH
        if name == "b":
            self.hear(BatteryState(name, self.now, power_kw, soc))
        elif name in self.energy_kwh:
            self.hear(ChargerState(name, self.now, True, power_kw, f"t{name[1]}", soc, self.departures[name], 0.9))
        else:
            self.hear(ChargerState(name, self.now, False, 0.0))

    def read_meter(self):
        if self.meter_works:
            self.hear(MeterReading("grid", self.now, self.building_kw + sum(self.power_kw())))
            self.heard_buildings_kw.append(self.building_kw)

    def read_meter_fast(self):
        for _ in range(15):
            self.wait(0.125)
            self.random.choice([self.report, self.report, self.report, self.step_building, self.plug_or_unplug])()
            self.read_meter()

    def report_everything(self):
        """Once nothing has moved between the devices' reports and a reading, that reading leaves no doubt."""
        for name in self.setpoints_kw:
            self.report(name)
        before_kw = self.power_kw()
        self.wait(6)
        if self.meter_works and self.power_kw() == before_kw and self.now - self.moved_at > 20:
            self.heard_buildings_kw.clear()
        self.read_meter()

    def plug_or_unplug(self):
        name = self.random.choice(["c1", "c2", "c3", "c4"])
        if self.energy_kwh.pop(name, None) is None:
            self.energy_kwh[name] = self.random.uniform(FLOOR_KWH, CEILING_KWH)
            self.departures[name] = self.now + self.random.choice([300, 1800, 7200])
        self.moved_at = self.now
        self.report(name)

    def step_building(self):
        self.building_kw = self.random.uniform(5, 190)

    def order(self):
        name, start = self.random.choice("ab"), self.now + self.random.choice([0, 0, 100])
        limits_kw = self.random.choice([None, 60, 150]), self.random.choice([None, 0, 30])
        self.orders[name] = GridOrder(start + self.random.choice([60, 600]), *limits_kw, start, name)
        self.hear(self.orders[name])

    def answer_problem(self):
        if self.problem is None:
            return
        if self.random.random() < 0.3:
            self.controller.plan_failed("by chance")
        else:
            problem, without_solver = self.problem
            self.controller.accept_plan(plan_without_solver(problem) if without_solver else self.planner.plan(problem))
        self.problem = None

    def toggle_meter(self):
        self.meter_works = not self.meter_works or self.random.random() < 0.5

    def restart(self):
        snapshot = take_snapshot(self.controller, self.now)
        self.controller, self.problem = Controller(self.site, self.now), None
        restore(self.controller, snapshot, self.now)
        self.report_everything()

    def wait(self, seconds=None):
        until = self.now + (seconds or self.random.choice([1, 5, 20, 60]))
        while self.now < until:
            self.decide()
            step_s = min(max(self.wake_at - self.now, 0.1), until - self.now, 10)
            for name in self.energy_kwh:
                self.energy_kwh[name] += self.setpoints_kw[name] * step_s / 3600
            self.now += step_s

    def decide(self):
        decision = self.controller.decide(self.now)
        self.wake_at = decision.wake_at
        if decision.problem:
            self.problem = decision.problem, decision.without_solver
        for command in decision.commands:
            assert isinstance(command, Setpoint)
            if command.power_kw != self.setpoints_kw[command.outlet]:
                self.setpoints_kw[command.outlet], self.moved_at = command.power_kw, self.now
            self.reasons[command.reason] += 1
        self.check()

    def check(self):
        for outlet in (*self.site.chargers, *self.site.batteries):
            power_kw = self.setpoints_kw[outlet.id]
            assert -outlet.max_discharge_kw <= power_kw <= outlet.max_charge_kw
            assert power_kw == 0 or abs(power_kw) >= outlet.min_power_kw - SLACK_KW
        for name, energy_kwh in self.energy_kwh.items():
            assert FLOOR_KWH - SLACK_KWH <= energy_kwh <= CEILING_KWH + SLACK_KWH, name
        for circuit in self.site.circuits:
            powers_kw = self.power_kw(*BEHIND[circuit.id])
            assert sum(max(each, 0) for each in powers_kw) <= circuit.limit_kw + SLACK_KW
            assert sum(max(-each, 0) for each in powers_kw) <= circuit.limit_kw + SLACK_KW
        standing = [each for each in self.orders.values() if each.start <= self.now < each.until]
        import_kw = min([200, *(each.import_limit_kw for each in standing if each.import_limit_kw is not None)])
        export_kw = min(
            [
                self.site.grid.export_limit_kw,
                *(each.export_limit_kw for each in standing if each.export_limit_kw is not None),
            ]
        )
        total_kw, loads_kw = sum(self.power_kw()), self.heard_buildings_kw or [0.0]
        assert total_kw <= max(import_kw - min(loads_kw), 0) + SLACK_KW
        assert -total_kw <= export_kw + max(loads_kw) + SLACK_KW

    def play(self):
        self.report_everything()
        weights = {self.wait: 8, self.read_meter: 6, self.report: 5, self.report_everything: 4, self.answer_problem: 5}
        weights |= {self.plug_or_unplug: 3, self.step_building: 2, self.order: 1, self.toggle_meter: 1}
        weights |= {self.read_meter_fast: 1, self.publish_prices: 0.5, self.restart: 0.3}
        for action in self.random.choices(list(weights), list(weights.values()), k=STEPS):
            action()
            if self.random.random() < 0.7:
                self.decide()
        return self.reasons


def test_commands_fit_every_known_limit_and_no_battery_passes_a_bound():
    reasons = sum((Yard(seed).play() for seed in range(20)), Counter())
    assert {"plan", "no-plan", "no-meter", "grid-limit", "circuit-limit", "full"} <= set(reasons)
