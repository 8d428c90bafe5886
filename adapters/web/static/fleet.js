// A row for each truck. Rows are kept and updated, so that a press is never lost to a refresh.

import { override } from "./api.js";
import { chargerProblem } from "./chargers.js";
import { clock, colour, kw, percent, seconds, site, width } from "./format.js";

const list = document.querySelector("#trucks");
const dialog = document.querySelector("#change");
const toast = document.querySelector("#toast");
const INTERVAL_S = 900;
const INTERVALS_PER_DAY = 96;
const rows = new Map();
const changed = () => dispatchEvent(new Event("changed"));

// Trucks at risk come first, then the others that are plugged in, and then those that are away.
function rank(truck) {
  if (truck.readiness === "at-risk") return 0;
  return truck.charger ? 1 : 2;
}

const leaves = (truck) => (truck.departure ? seconds(truck.departure) : Number.MAX_VALUE);
export const inOrder = (all) => [...all].sort((one, other) => rank(one) - rank(other) || leaves(one) - leaves(other));

async function toggleChargeNow(truck) {
  try {
    await override({ vehicle: truck.id, charge_now: !truck.override.charge_now });
    changed();
  } catch (error) {
    Object.assign(toast, { textContent: `Nothing was changed: ${error.message}.`, hidden: false });
    setTimeout(() => (toast.hidden = true), 6000);
  }
}

function edit(truck) {
  const form = dialog.querySelector("form");
  const error = form.querySelector(".error");
  const before = { departure: truck.departure?.slice(0, 16) ?? "", target: `${Math.round(100 * truck.departure_soc)}` };
  form.querySelector("h2").textContent = truck.id;
  form.querySelector(".note").textContent = `It holds until the truck next leaves. Times are in ${site.timezone}.`;
  form.departure.value = before.departure;
  Object.assign(form.target, { value: truck.departure_soc === null ? "" : before.target, max: Math.floor(100 * truck.max_soc + 1e-6) });
  error.textContent = "";
  form.onsubmit = async (event) => {
    if (event.submitter.value === "cancel") return;
    event.preventDefault();
    const change = event.submitter.value === "reset" ? { departure: null, departure_soc: null } : {};
    if (event.submitter.value === "save") {
      if (form.departure.value !== before.departure) change.departure = form.departure.value || null;
      if (form.target.value !== before.target) change.departure_soc = form.target.value ? form.target.value / 100 : null;
    }
    try {
      await override({ vehicle: truck.id, ...change });
      dialog.close();
      changed();
    } catch (refusal) {
      error.textContent = refusal.message;
    }
  };
  dialog.showModal();
}

function drawPlan(canvas, truck, colours) {
  const context = canvas.getContext("2d");
  const { width, height } = canvas;
  const step = width / INTERVALS_PER_DAY;
  const most = Math.max(...truck.planned_kw.map(Math.abs), 1);
  context.clearRect(0, 0, width, height);
  context.fillStyle = colours.line;
  context.fillRect(0, height / 2 - 1, width, 2);
  truck.planned_kw.forEach((power, at) => {
    context.fillStyle = power > 0 ? colours.charge : colours.discharge;
    context.fillRect(at * step, height / 2, step, (-power / most) * (height / 2));
  });
  context.fillStyle = colours.text;
  const planStart = Math.floor(site.now / INTERVAL_S) * INTERVAL_S;
  context.fillRect(((leaves(truck) - planStart) / INTERVAL_S) * step, 0, 3, height);
}

function readiness(truck, problem) {
  const ready = truck.soc_is_estimate || truck.soc === null ? "Likely ready" : "Ready";
  if (truck.readiness === "on-track" && problem) return `Charger ${problem}`;
  if (truck.readiness === "on-track") return truck.ready_at ? `${ready} by ${clock(seconds(truck.ready_at))}` : "On track";
  return { ready, "at-risk": "May not be ready", away: "" }[truck.readiness];
}

function socText(truck) {
  if (truck.soc === null) return truck.charger ? "unknown" : "";
  return `${percent(truck.soc)}${truck.soc_is_estimate ? " (estimate)" : ""}`;
}

function fillRow(row, truck, problem, colours) {
  const part = (name) => row.querySelector(`.${name}`);
  const setText = (name, text) => (part(name).textContent = text);
  const { charge_now, departure, departure_soc } = truck.override;
  const flows = Math.abs(truck.power_kw) >= 0.5;
  const direction = truck.power_kw > 0 ? "charging" : "feeding";
  row.className = `truck ${truck.readiness} ${problem ? "charger-problem" : ""} ${flows ? direction : ""}`;
  setText("name", truck.id);
  setText("where", truck.charger ? `at ${truck.charger}` : "away");
  const level = socText(truck);
  setText("soc", [level, truck.departure_soc !== null && `${level ? "→" : "target"} ${percent(truck.departure_soc)}`].filter(Boolean).join(" "));
  part("fill").style.width = width(truck.soc);
  part("target").style.left = width(truck.departure_soc);
  part("target").hidden = truck.departure_soc === null;
  setText("leaves", truck.departure ? clock(leaves(truck)) : "No trip");
  setText("guess", truck.departure && truck.departure_is_guess ? "(guess)" : "");
  setText("readiness", readiness(truck, problem));
  setText("kw", flows ? kw(truck.power_kw) : "");
  setText("why", truck.why);
  drawPlan(part("ahead"), truck, colours);
  setText("now", charge_now ? "Back to plan" : "Charge now");
  part("now").classList.toggle("on", charge_now);
  part("now").hidden = !charge_now && (!truck.charger || truck.reason === "full");
  part("now").onclick = () => toggleChargeNow(truck);
  part("edit").classList.toggle("on", departure !== null || departure_soc !== null);
  part("edit").onclick = () => edit(truck);
}

export function showFleet(vehicles, chargers) {
  const problems = new Map(chargers.map((charger) => [charger.id, chargerProblem(charger)]));
  const colours = Object.fromEntries(["line", "charge", "discharge", "text"].map((name) => [name, colour(name)]));
  const wanted = inOrder(vehicles).map((truck) => {
    if (!rows.has(truck.id)) rows.set(truck.id, document.querySelector("#truck").content.firstElementChild.cloneNode(true));
    fillRow(rows.get(truck.id), truck, problems.get(truck.charger), colours);
    return rows.get(truck.id);
  });
  if (wanted.length !== list.children.length || wanted.some((row, at) => row !== list.children[at])) list.replaceChildren(...wanted);
  for (const [name, row] of rows) if (!row.isConnected) rows.delete(name);
}
