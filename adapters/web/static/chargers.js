// The chargers: a line for each one in trouble, and a chip for each of the rest.

import { element, kw } from "./format.js";

const OUT_OF_ORDER = ["faulted", "unavailable"];

// Returns what is wrong with a charger, in words that can follow "is", or nothing.
export function trouble({ status, heard }) {
  if (!heard) return "not heard";
  return OUT_OF_ORDER.includes(status) ? status : "";
}

function troubleLine(charger) {
  const { id, status, error, heard, vehicle } = charger;
  const item = element("li"), words = [];
  if (!heard && OUT_OF_ORDER.includes(status)) words.push(`It was last ${status}.`);
  if (vehicle) words.push(`${vehicle} ${heard ? "is" : "was"} plugged in.`);
  item.append(element("b", `${id} is ${trouble(charger)}`));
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
  const troubled = chargers.filter(trouble), working = chargers.filter((charger) => !trouble(charger));
  document.querySelector("#troubled").hidden = !troubled.length;
  document.querySelector("#troubled ul").replaceChildren(...troubled.map(troubleLine));
  document.querySelector("#chargers").hidden = !working.length;
  document.querySelector("#chargers h2").textContent = troubled.length ? "Other chargers" : "Chargers";
  document.querySelector("#chargers ul").replaceChildren(...working.map(chip));
}
