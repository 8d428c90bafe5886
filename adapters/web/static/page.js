// The page's entry point. It polls the daemon's state, and shows it.

import { readState } from "./api.js";
import { showChargers } from "./chargers.js";
import { showChart } from "./chart.js";
import { showFleet } from "./fleet.js";
import { HOUR_AND_MINUTE, clock, element, kw, local, money, seconds, site, width } from "./format.js";
import { chooseHeadline } from "./headline.js";
import { editPeak } from "./peak.js";

const REFRESH_MS = 2000;
const find = (selector) => document.querySelector(selector);
const setText = (selector, text) => (find(selector).textContent = text);

function showHeadline(tone, headline, detail) {
  find("#headline").className = `card ${tone}`;
  if (find("#headline h1").textContent !== headline) setText("#headline h1", headline);
  setText("#headline p", detail);
}

function gridCaption(grid_kw, exports) {
  if (grid_kw === null) return "not metered";
  return exports ? "fed into the grid" : "drawn from the grid";
}

function showGrid({ grid_kw, import_limit_kw, export_limit_kw, peak_kw }) {
  const exports = grid_kw < -0.5;
  const limit_kw = exports ? export_limit_kw : import_limit_kw;
  find("#grid").className = `card ${exports ? "export" : ""} ${Math.abs(grid_kw) > limit_kw + 0.5 ? "over" : ""}`;
  setText("#grid .figure b", grid_kw === null ? "–" : kw(grid_kw));
  setText("#grid .figure span", gridCaption(grid_kw, exports));
  find("#grid .fill").style.width = width(Math.abs(grid_kw) / limit_kw);
  find("#grid .gauge .peak").style.left = width(peak_kw / limit_kw);
  find("#grid .gauge .peak").hidden = exports;
  setText("#grid .ends .peak", `Billing peak ${kw(peak_kw)}`);
  find("#grid button").onclick = () => editPeak(peak_kw);
  setText("#grid .ends .limit", `Limit ${kw(limit_kw)}`);
}

function showSavings({ day, month }) {
  setText("#savings b", money(month.saving));
  setText("#savings .figure span", `this month, on a bill of ${money(month.cost)}`);
  const demand = Math.abs(month.demand_saving) >= 0.5 ? `Demand charge ${money(month.demand_saving)}, energy ${money(month.saving - month.demand_saving)}. ` : "";
  setText("#savings .note", `${demand}Today: ${money(day.saving)}.`);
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
  setText("#site", site.id);
  setText("#clock", local(site.now, { weekday: "short", day: "numeric", month: "short", ...HOUR_AND_MINUTE }));
  find("#shadow").hidden = !state.shadow;
  showHeadline(...chooseHeadline(state));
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
    // A wall screen must not go on showing an old state as if it were current.
    document.body.classList.add("stale");
    return showHeadline("unsure", "No contact with the controller", site.now ? `What is shown is from ${clock(site.now)}.` : "");
  }
  show(state);
}

addEventListener("changed", refresh);
for (;;) {
  await refresh().catch(reportError);
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
