// The headline: whether the trucks will be ready, in words that claim no more than is known.

import { trouble } from "./chargers.js";
import { inOrder } from "./fleet.js";
import { clock, seconds, trucks } from "./format.js";

const MOST_NAMES = 4;
// While one of these alerts stands, a setpoint may not arrive or a truck's energy may be miscounted.
const UNSETTLING_ALERTS = ["gateway", "not-following", "charger-unmetered", "duplicate-vehicle", "clock"];

const ids = (all) => all.map((each) => each.id);
const leaving = (truck) => `${truck.id}${truck.departure ? ` at ${clock(seconds(truck.departure))}` : ""}`;

function some(names) {
  const more = names.length > MOST_NAMES ? ` and ${names.length - MOST_NAMES} more` : "";
  return names.slice(0, MOST_NAMES).join(", ") + more;
}

// Returns a sentence for each thing that the trucks' readiness takes on trust.
function reservations(here, silent, { shadow, alerts }) {
  const guessed = here.filter((truck) => truck.departure_is_guess);
  const estimated = here.filter((truck) => truck.soc_is_estimate && truck.soc !== null);
  const unknown = here.filter((truck) => truck.soc === null);
  return [
    shadow && "Nothing is commanded in shadow mode.",
    alerts.some((alert) => UNSETTLING_ALERTS.includes(alert.kind)) && "An alert below may affect charging.",
    guessed.length && `The departure is a guess for ${some(ids(guessed))}.`,
    estimated.length && `The state of charge is an estimate for ${some(ids(estimated))}.`,
    unknown.length && `The state of charge is unknown for ${some(ids(unknown))}.`,
    silent.length && `A truck at ${some(ids(silent))} would go unseen.`,
  ].filter(Boolean);
}

// Returns the tone, the headline and the line below it.
export function verdict(state) {
  const { vehicles, chargers = [], connected, chargers_heard, power } = state;
  if (!connected) return ["bad", "The chargers cannot be reached", "The broker is away, so they fall back to their safe power."];

  const late = inOrder(vehicles).filter((truck) => truck.readiness === "at-risk");
  if (late.length) {
    const names = some(late.map(leaving));
    const [{ id, why }] = late;
    const ofTheOnlyOne = why.startsWith(`${id} `) ? why : `${names}. ${why}`;
    return ["bad", `${trucks(late.length)} may not be ready`, late.length === 1 ? ofTheOnlyOne : names];
  }
  const here = inOrder(vehicles).filter((truck) => truck.charger);
  const truckAt = (charger) => charger.vehicle ?? here.find((truck) => truck.charger === charger.id)?.id;
  const stranding = chargers.filter((charger) => trouble(charger) && truckAt(charger));
  if (stranding.length) {
    const places = stranding.map((charger) => `${truckAt(charger)} at ${charger.id} (${trouble(charger)})`);
    return ["bad", `${trucks(stranding.length)} at ${stranding.length === 1 ? "a charger" : "chargers"} in trouble`, some(places)];
  }
  if (power.grid_kw === null) return ["unsure", "No meter is heard", "Until one is, chargers run at their fallback power."];
  if (!chargers_heard && !here.length) return ["unsure", "No charger is heard", "Until one reports, nobody knows whether a truck is plugged in."];

  const away = vehicles.length - here.length, next = here.find((truck) => truck.departure);
  const counts = `${here.length} plugged in, ${away} away.${next ? ` Next to leave: ${leaving(next)}.` : ""}`;
  const due = vehicles.filter((truck) => !truck.charger && truck.departure && !truck.arrival);
  if (due.length) return ["unsure", `${trucks(due.length)} due, but not plugged in`, `There is still time for ${some(ids(due))}. ${counts}`];

  const silent = chargers.filter((charger) => !charger.heard);
  const doubts = reservations(here, silent, state), detail = [...doubts, counts].join(" ");
  if (!here.length) return silent.length ? ["unsure", "No truck is plugged in, as far as is known", detail] : ["good", "No truck is plugged in", counts];
  return doubts.length ? ["unsure", "On track, as far as is known", detail] : ["good", "Every truck will be ready", counts];
}
