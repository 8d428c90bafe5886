// The chargers: a line for each one that has a problem, and a chip for each of the rest.

import { element, kw } from "./format.js";

const OUT_OF_ORDER = ["faulted", "unavailable"];

// Returns what is wrong with a charger, in words that can follow "is", or an empty string.
export function chargerProblem({ status, heard }) {
  if (!heard) return "not reporting";
  return OUT_OF_ORDER.includes(status) ? status : "";
}

function problemLine(charger) {
  const { id, status, error, heard, vehicle } = charger;
  const item = element("li");
  const words = [];
  if (!heard && OUT_OF_ORDER.includes(status)) words.push(`It was last ${status}.`);
  if (vehicle) words.push(`${vehicle} ${heard ? "is" : "was"} plugged in.`);
  item.append(element("b", `${id} is ${chargerProblem(charger)}`));
  if (error) item.append(element("code", error));
  item.append(element("span", words.join(" ")));
  return item;
}

function chip({ id, status, error, vehicle, power_kw }) {
  const flow = Math.abs(power_kw) >= 0.5 && `${power_kw < 0 ? "feeding " : ""}${kw(power_kw)}`;
  const item = element("li");
  item.append(element("b", id), " ", [vehicle ?? status, flow].filter(Boolean).join(", "));
  if (error) item.append(" ", element("code", error));
  return item;
}

export function showChargers(chargers) {
  const affected = chargers.filter(chargerProblem);
  const working = chargers.filter((charger) => !chargerProblem(charger));
  document.querySelector("#charger-problems").hidden = !affected.length;
  document.querySelector("#charger-problems ul").replaceChildren(...affected.map(problemLine));
  document.querySelector("#chargers").hidden = !working.length;
  document.querySelector("#chargers h2").textContent = affected.length ? "Other chargers" : "Chargers";
  document.querySelector("#chargers ul").replaceChildren(...working.map(chip));
}
