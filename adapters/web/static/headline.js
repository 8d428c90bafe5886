// The headline: whether the trucks will be ready, in words that claim no more than is known.

import { chargerProblem } from "./chargers.js";
import { inOrder } from "./fleet.js";
import { clock, seconds, trucks } from "./format.js";

const MOST_NAMES = 4;
// While one of these alerts stands, a setpoint may not arrive or a truck's energy may be miscounted.
const CAVEAT_ALERTS = ["gateway", "not-following", "charger-unmetered", "duplicate-vehicle", "clock"];

const ids = (all) => all.map((each) => each.id);
const leaving = (truck) => `${truck.id}${truck.departure ? ` at ${clock(seconds(truck.departure))}` : ""}`;

function shortList(names) {
  const more = names.length > MOST_NAMES ? ` and ${names.length - MOST_NAMES} more` : "";
  return names.slice(0, MOST_NAMES).join(", ") + more;
}

// Returns a sentence for each assumption that the trucks' readiness rests on.
function listCaveats(pluggedIn, silent, { shadow, alerts }) {
  const guessed = pluggedIn.filter((truck) => truck.departure_is_guess);
  const estimated = pluggedIn.filter((truck) => truck.soc_is_estimate && truck.soc !== null);
  const unknown = pluggedIn.filter((truck) => truck.soc === null);
  return [
    shadow && "Nothing is commanded in shadow mode.",
    alerts.some((alert) => CAVEAT_ALERTS.includes(alert.kind)) && "An alert below may affect charging.",
    guessed.length && `The departure is a guess for ${shortList(ids(guessed))}.`,
    estimated.length && `The state of charge is an estimate for ${shortList(ids(estimated))}.`,
    unknown.length && `The state of charge is unknown for ${shortList(ids(unknown))}.`,
    silent.length && `A truck at ${shortList(ids(silent))} would go unseen.`,
  ].filter(Boolean);
}

// Returns the tone, the headline and the line below it.
export function chooseHeadline(state) {
  const { vehicles, chargers = [], connected, chargers_heard, power } = state;
  if (!connected) return ["bad", "The chargers cannot be reached", "There is no connection to the broker, so they fall back to their fallback power."];

  const late = inOrder(vehicles).filter((truck) => truck.readiness === "at-risk");
  if (late.length) {
    const names = shortList(late.map(leaving));
    const [{ id, why }] = late;
    const ofTheOnlyOne = why.startsWith(`${id} `) ? why : `${names}. ${why}`;
    return ["bad", `${trucks(late.length)} may not be ready`, late.length === 1 ? ofTheOnlyOne : names];
  }
  const pluggedIn = inOrder(vehicles).filter((truck) => truck.charger);
  const truckAt = (charger) => charger.vehicle ?? pluggedIn.find((truck) => truck.charger === charger.id)?.id;
  const blocked = chargers.filter((charger) => chargerProblem(charger) && truckAt(charger));
  if (blocked.length) {
    const places = blocked.map((charger) => `${truckAt(charger)} at ${charger.id} (${chargerProblem(charger)})`);
    return ["bad", `${trucks(blocked.length)} at ${blocked.length === 1 ? "a charger" : "chargers"} with a problem`, shortList(places)];
  }
  if (power.grid_kw === null) return ["unsure", "No meter is reporting", "Until one is, chargers run at their fallback power."];
  if (!chargers_heard && !pluggedIn.length) return ["unsure", "No charger is reporting", "Until one reports, nobody knows whether a truck is plugged in."];

  const away = vehicles.length - pluggedIn.length;
  const next = pluggedIn.find((truck) => truck.departure);
  const counts = `${pluggedIn.length} plugged in, ${away} away.${next ? ` Next to leave: ${leaving(next)}.` : ""}`;
  const due = vehicles.filter((truck) => !truck.charger && truck.departure && !truck.arrival);
  if (due.length) return ["unsure", `${trucks(due.length)} due, but not plugged in`, `There is still time for ${shortList(ids(due))}. ${counts}`];

  const silent = chargers.filter((charger) => !charger.heard);
  const caveats = listCaveats(pluggedIn, silent, state);
  const detail = [...caveats, counts].join(" ");
  if (!pluggedIn.length) return silent.length ? ["unsure", "No truck is plugged in, as far as is known", detail] : ["good", "No truck is plugged in", counts];
  return caveats.length ? ["unsure", "On track, as far as is known", detail] : ["good", "Every truck will be ready", counts];
}
