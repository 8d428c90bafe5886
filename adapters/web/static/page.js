import { readState } from "./api.js";
import { showChart } from "./chart.js";
import { inOrder, showFleet } from "./fleet.js";
import { HOUR_AND_MINUTE, clock, element, kw, local, money, seconds, site, trucks, width } from "./format.js";

const REFRESH_MS = 2000;
const find = (selector) => document.querySelector(selector);
const say = (selector, text) => (find(selector).textContent = text);

function showVerdict(tone, headline, detail) {
  find("#verdict").className = `card ${tone}`;
  if (find("#verdict h1").textContent !== headline) say("#verdict h1", headline);
  say("#verdict p", detail);
}

function verdict({ vehicles, connected, chargers_heard, power }) {
  const late = inOrder(vehicles).filter((truck) => truck.readiness === "at-risk");
  const here = inOrder(vehicles).filter((truck) => truck.charger);
  const leaving = (truck) => `${truck.id}${truck.departure ? ` at ${clock(seconds(truck.departure))}` : ""}`;
  if (!connected) return ["bad", "The chargers cannot be reached", "The broker is away, so they fall back to their safe power."];
  if (late.length) {
    const more = late.length > 4 ? ` and ${late.length - 4} more` : "";
    return ["bad", `${trucks(late.length)} may not be ready`, late.slice(0, 4).map(leaving).join(", ") + more];
  }
  if (power.grid_kw === null) return ["unsure", "No meter is heard", "Until one is, chargers run at their fallback power."];
  if (!chargers_heard && !here.length) return ["unsure", "No charger is heard", "Until one reports, nobody knows whether a truck is plugged in."];
  const away = vehicles.length - here.length, next = here.find((truck) => truck.departure);
  const counts = `${here.length} plugged in, ${away} away.${next ? ` Next to leave: ${leaving(next)}.` : ""}`;
  const due = vehicles.filter((truck) => !truck.charger && truck.departure && !truck.arrival).map((truck) => truck.id);
  if (due.length) return ["unsure", `${trucks(due.length)} due, but not plugged in`, `There is still time for ${due.slice(0, 4).join(", ")}. ${counts}`];
  return ["good", here.length ? "Every truck will be ready" : "No truck is plugged in", counts];
}

function showGrid({ grid_kw, import_limit_kw, export_limit_kw, peak_kw }) {
  const exports = grid_kw < -0.5, limit_kw = exports ? export_limit_kw : import_limit_kw;
  find("#grid").className = `card ${exports ? "export" : ""} ${Math.abs(grid_kw) > limit_kw + 0.5 ? "over" : ""}`;
  say("#grid .figure b", grid_kw === null ? "–" : kw(grid_kw));
  say("#grid .figure span", grid_kw === null ? "not metered" : exports ? "fed into the grid" : "drawn from the grid");
  find("#grid .fill").style.width = width(Math.abs(grid_kw) / limit_kw);
  find("#grid .gauge .peak").style.left = width(peak_kw / limit_kw);
  find("#grid .gauge .peak").hidden = exports;
  say("#grid .ends .peak", `Billing peak ${kw(peak_kw)}`);
  say("#grid .ends .limit", `Limit ${kw(limit_kw)}`);
}

function showSavings({ day, month }) {
  say("#savings b", money(month.saving));
  say("#savings .figure span", `this month, on a bill of ${money(month.cost)}`);
  const demand = Math.abs(month.demand_saving) >= 0.5 ? `Demand charge ${money(month.demand_saving)}, energy ${money(month.saving - month.demand_saving)}. ` : "";
  say("#savings .note", `${demand}Today: ${money(day.saving)}.`);
}

function showAlerts(alerts) {
  find("#alerts").hidden = !alerts.length;
  const items = alerts.map((alert) => {
    const item = element("li");
    item.append(element("time", clock(seconds(alert.since))), element("span", alert.message));
    return item;
  });
  find("#alerts ul").replaceChildren(...items);
}

function show(state) {
  Object.assign(site, state.site, { now: seconds(state.time) });
  document.body.className = "";
  document.title = `${site.id} · Voltyard`;
  say("#site", site.id);
  say("#clock", local(site.now, { weekday: "short", day: "numeric", month: "short", ...HOUR_AND_MINUTE }));
  find("#shadow").hidden = !state.shadow;
  showVerdict(...verdict(state));
  showGrid(state.power);
  showSavings(state.bill);
  showAlerts(state.alerts);
  showChart(state);
  showFleet(state.vehicles);
}

async function refresh() {
  let state;
  try {
    state = await readState();
  } catch {
    // A wall screen must never go on showing yesterday's good news.
    document.body.classList.add("stale");
    return showVerdict("unsure", "No contact with the controller", site.now ? `What is shown is from ${clock(site.now)}.` : "");
  }
  show(state);
}

addEventListener("changed", refresh);
for (;;) {
  await refresh().catch(reportError);
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
