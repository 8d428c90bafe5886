import { readState } from "./api.js";
import { showChargers } from "./chargers.js";
import { showChart } from "./chart.js";
import { showFleet } from "./fleet.js";
import { HOUR_AND_MINUTE, clock, element, kw, local, money, seconds, site, width } from "./format.js";
import { editPeak } from "./peak.js";
import { verdict } from "./verdict.js";

const REFRESH_MS = 2000;
const find = (selector) => document.querySelector(selector);
const say = (selector, text) => (find(selector).textContent = text);

function showVerdict(tone, headline, detail) {
  find("#verdict").className = `card ${tone}`;
  if (find("#verdict h1").textContent !== headline) say("#verdict h1", headline);
  say("#verdict p", detail);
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
  find("#grid button").onclick = () => editPeak(peak_kw);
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
  showChargers(state.chargers ?? []);
  showFleet(state.vehicles, state.chargers ?? []);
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
