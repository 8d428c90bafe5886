"""A simulated station that applies the rules by which real firmware stores, refuses and follows profiles."""

from tests.adapters.ocpp.charger import Charger, seconds

STARTS = "RemoteStartTransaction", "RequestStartTransaction"
BATTERY_V = 800


def foreign_profile(version, purpose, number, limit_w, stack_level=0):
    """Returns a profile that an installer or another system has left on the station."""
    schedule = {"chargingRateUnit": "W", "chargingSchedulePeriod": [{"startPeriod": 0, "limit": limit_w}]}
    profile = {"chargingProfilePurpose": purpose, "stackLevel": stack_level, "id": number}
    return profile | {"chargingSchedule": schedule if version == "1.6" else [schedule]}


class Firmware(Charger):
    """It has one connector.

    A profile replaces any other with its id. In 2.x a second profile of one purpose and stack level is a duplicate. A
    DC station refuses a number of phases. In a two-way session, a limit of zero with no setpoint lets the vehicle feed
    back all that it can.
    """

    def __init__(self, *args, is_dc=True, gives_reasons=True, settings=None, profiles=(), **options):
        super().__init__(*args, **options)
        self.is_dc, self.gives_reasons = is_dc, gives_reasons
        self.settings |= settings or {}
        self.profiles = {profile["id"]: (at, profile) for at, profile in profiles}
        self.has_cable = self.is_two_way = self.may_feed_back = False
        self.vehicle_phases = 3
        self.most_kw = []
        """What a transaction could have drawn after each request."""
        self.ends_when, self.end_reason = lambda: False, "Other"

    def schedule(self, profile):
        return profile["chargingSchedule"] if self.version == "1.6" else profile["chargingSchedule"][0]

    def lease(self):
        return next(each for _, each in self.profiles.values() if each["chargingProfilePurpose"] == "TxProfile")

    def power_kw(self, connector=1):
        return self._allowed_kw(self.transactions[1][1]) if self.transactions else 0

    def default_kw(self):
        return self._allowed_kw(self.now())

    def _allowed_kw(self, started):
        maximum = self._period_kw(started, "ChargePointMaxProfile", "ChargingStationMaxProfile")
        own = self._period_kw(started, "TxProfile")
        own = self._period_kw(started, "TxDefaultProfile") if own is None else own
        return min(each for each in (maximum, own, self.rating_kw) if each is not None)

    def _period_kw(self, started, *purposes):
        now = self.now() + self.ahead_s
        stack = [(at, each) for at, each in self.profiles.values() if each["chargingProfilePurpose"] in purposes]
        for _, profile in sorted(stack, key=lambda placed: (placed[1]["stackLevel"], placed[0]), reverse=True):
            schedule = self.schedule(profile)
            since_s = now - (seconds(schedule["startSchedule"]) if "startSchedule" in schedule else started)
            if since_s >= schedule.get("duration", 1e18) or now >= seconds(profile.get("validTo", "2199-01-01")):
                continue
            period = [each for each in schedule["chargingSchedulePeriod"] if each["startPeriod"] <= since_s][-1]
            if self.is_two_way and period["limit"] == 0 and "setpoint" not in period:
                return -self.rating_kw
            amount, offered = period.get("setpoint", period["limit"]), period.get("numberPhases", 3)
            if self.is_dc:
                return amount * (BATTERY_V if schedule["chargingRateUnit"] == "A" else 1) / 1000
            amps = amount if schedule["chargingRateUnit"] == "A" else amount / 230 / offered
            return amps * 0.23 * min(offered, self.vehicle_phases)
        return None

    def answer(self, action, payload):
        own = {"SetChargingProfile": self._set, "ClearChargingProfile": self._clear} | dict.fromkeys(
            STARTS, self._start
        )
        own["NotifyAllowedEnergyTransfer"] = self._grant
        if action not in own or self.objection(action, payload):
            return super().answer(action, payload)
        self.received.append((action, payload))
        answer = own[action](payload)
        self.most_kw.append(self.default_kw())
        return answer

    def _set(self, payload):
        at = payload.get("connectorId") or payload["evseId"]
        profile = payload.get("csChargingProfiles") or payload["chargingProfile"]
        number = profile.get("chargingProfileId") or profile["id"]
        rivals = [
            other_number
            for other_number, (other_at, other) in self.profiles.items()
            if other_number != number
            and other_at in ((at,) if self.version == "1.6" else (at, 0))
            and all(other[key] == profile[key] for key in ("chargingProfilePurpose", "stackLevel"))
        ]
        if self.is_dc and any("numberPhases" in each for each in self.schedule(profile)["chargingSchedulePeriod"]):
            return self._refuse("NoPhaseForDC")
        if number <= int(self.settings.get("MaxExternalConstraintsId", 0)):
            return self._refuse("InvalidProfileId")
        if rivals and self.version != "1.6":
            return self._refuse("DuplicateProfile")
        if not self._store(payload):
            return self._refuse("TxNotFound")
        for rival in rivals:
            del self.profiles[rival]
        return {"status": "Accepted"}

    def _refuse(self, reason):
        explains = self.gives_reasons and self.version != "1.6"
        return {"status": "Rejected"} | ({"statusInfo": {"reasonCode": reason}} if explains else {})

    def _clear(self, payload):
        criteria, before = payload.get("chargingProfileCriteria", payload), len(self.profiles)
        if number := payload.get("id") or payload.get("chargingProfileId"):
            self.profiles.pop(number, None)
        else:
            where = criteria.get("connectorId", criteria.get("evseId"))
            self._drop(
                lambda at, each: (
                    where in (None, at)
                    and all(
                        criteria.get(key, each[key]) == each[key] for key in ("chargingProfilePurpose", "stackLevel")
                    )
                )
            )
        return {"status": "Accepted" if len(self.profiles) < before else "Unknown"}

    def _start(self, payload):
        if self.transactions or not self.has_cable:
            return {"status": "Rejected"}
        self.outbox.append(self.start(payload.get("idTag") or payload["idToken"]["idToken"]))
        if self.version == "1.6":
            self.outbox.append(self.status("Charging"))
        return {"status": "Accepted"}

    def _grant(self, payload):
        is_known = payload["transactionId"] == self.transactions.get(1, (None,))[0]
        self.may_feed_back |= is_known and "DC_BPT" in payload["allowedEnergyTransfer"]
        return {"status": "Accepted" if is_known else "Rejected"}

    def start_count(self):
        return sum(action in STARTS for action, _ in self.received)

    def plug_in(self):
        self.has_cable = True
        return self.status("Preparing")

    def end(self, reason):
        """Returns the messages with which it ends its transaction, and leaves the cable in."""
        action, payload = self.stop()
        if self.version == "1.6":
            return [(action, payload | ({"reason": reason} if reason else {})), self.status("Finishing")]
        payload["transactionInfo"] |= {"chargingState": "EVConnected"} | ({"stoppedReason": reason} if reason else {})
        return [(action, payload | {"triggerReason": "ChargingStateChanged"})]

    def tick(self):
        if self.transactions and self.ends_when():
            self.outbox += self.end(self.end_reason)

    def needs(self, transfer="DC", evse=1, **more):
        self.is_two_way = "BPT" in transfer
        return "NotifyEVChargingNeeds", {"evseId": evse, "chargingNeeds": {"requestedEnergyTransfer": transfer} | more}
