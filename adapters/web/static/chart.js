// What takes power is stacked above zero, and what gives it below. The grid is their sum.

import { HOUR_AND_MINUTE, clock, colour, element, kw, local, money, seconds, site } from "./format.js";

const box = document.querySelector("#chart");
const legend = document.querySelector("#legend");
const LEGEND = [
  ["Grid", "text", "grid_kw"], ["Building", "building", "building_kw"], ["Charging", "charge", "charge_kw"],
  ["Solar", "pv", "pv_kw"], ["Trucks feeding", "discharge", "discharge_kw"], ["Storage", "battery", "batteries_kw"],
  ["Price", "price", "price_per_kwh"],
];
let plot, state;

function table({ start, interval_s, ...column }) {
  const times = column.grid_kw.map((_, at) => seconds(start) + at * interval_s);
  const sum = (value) => column.grid_kw.map((grid, at) => (grid === null ? null : value(at)));
  const taken = (at) => Math.max(column.building_kw[at], 0);
  const given = (at) => Math.min(column.building_kw[at], 0) - column.pv_kw[at];
  // Taller layers come first, and lower ones are painted over them.
  return [
    times,
    sum((at) => taken(at) + column.charge_kw[at] + Math.max(column.batteries_kw[at], 0)),
    sum((at) => taken(at) + column.charge_kw[at]),
    sum(taken),
    sum((at) => given(at) - column.discharge_kw[at] + Math.min(column.batteries_kw[at], 0)),
    sum((at) => given(at) - column.discharge_kw[at]),
    sum(given),
    column.grid_kw,
    column.price_per_kwh,
  ];
}

function rule(u, value, name, label, end) {
  const { ctx, bbox } = u, y = Math.round(u.valToPos(value, "y", true));
  if (!value || y < bbox.top) return;
  ctx.strokeStyle = ctx.fillStyle = colour(name);
  ctx.setLineDash([6 * devicePixelRatio, 5 * devicePixelRatio]);
  ctx.stroke(new Path2D(`M${bbox.left} ${y}h${bbox.width}`));
  ctx.textAlign = end;
  const text = [`${label} ${kw(value)}`, bbox.left + (end === "left" ? 6 : bbox.width - 6), y - 3 * devicePixelRatio];
  ctx.save();
  ctx.setLineDash([]);
  Object.assign(ctx, { strokeStyle: colour("card"), lineWidth: 4 * devicePixelRatio, lineJoin: "round" });
  ctx.strokeText(...text);
  ctx.restore();
  ctx.fillText(...text);
}

function annotate(u) {
  const { ctx, bbox } = u, x = Math.round(u.valToPos(site.now, "x", true));
  ctx.save();
  Object.assign(ctx, { globalAlpha: 0.3, fillStyle: colour("card") });
  ctx.fillRect(x, bbox.top, bbox.left + bbox.width - x, bbox.height);
  Object.assign(ctx, { globalAlpha: 1, lineWidth: devicePixelRatio, textBaseline: "bottom", textAlign: "center" });
  ctx.strokeStyle = ctx.fillStyle = colour("text");
  ctx.stroke(new Path2D(`M${x} ${bbox.top}v${bbox.height}`));
  ctx.fillText("now", x, bbox.top - 2);
  rule(u, state.power.import_limit_kw, "limit", "limit now", "right");
  rule(u, state.power.peak_kw, "peak", "peak", "left");
  ctx.restore();
}

function showLegend(at) {
  const { timeline, power } = state;
  const moment = seconds(timeline.start) + at * timeline.interval_s;
  const present = Math.floor((site.now - seconds(timeline.start)) / timeline.interval_s);
  const items = LEGEND.filter(([, , key]) => key !== "batteries_kw" || state.batteries.length).map(([label, name, key]) => {
    const value = at == null && key in power ? power[key] : timeline[key][at ?? present];
    const text = value === null ? "–" : name === "price" ? `${money(value, 3)}/kWh` : (value < -0.5 ? "−" : "") + kw(value);
    const item = element("li"), swatch = element("i");
    swatch.style.background = colour(name);
    item.append(swatch, `${label} `, element("b", text));
    return item;
  });
  legend.replaceChildren(element("li", at == null ? "Now" : clock(moment)), ...items);
}

function create(data) {
  const paths = uPlot.paths.stepped({ align: 1 }), points = { show: false };
  const area = (name) => ({ paths, points, width: 0, fill: colour(name) });
  const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
  const narrow = box.clientWidth < 600;
  const axis = { stroke: colour("dim"), font: `${Math.round(0.82 * rem)}px Inter, system-ui, sans-serif`, ticks: { show: false }, grid: { stroke: colour("line"), width: 1 } };
  const tick = (moment) => local(moment, HOUR_AND_MINUTE).replace("00:00", local(moment, { weekday: "short" }));
  // A limit far above anything that flows would flatten the chart, so it is shown only when it is near.
  const top = (most) => Math.max(most, state.power.peak_kw, state.power.import_limit_kw < 2 * most ? state.power.import_limit_kw : 10);
  const options = {
    width: box.clientWidth, height: box.clientHeight, padding: [1.3 * rem, 0, 0, 0], legend: { show: false },
    cursor: { y: false, points, drag: { x: false } },
    tzDate: (moment) => uPlot.tzDate(new Date(1000 * moment), site.timezone),
    scales: {
      x: { range: () => [site.now - (narrow ? 6 : 12) * 3600, site.now + (narrow ? 18 : 23.5) * 3600] },
      y: { range: (_, least, most) => [1.08 * Math.min(least, 0), 1.15 * top(most)] },
    },
    series: [
      {}, ...["battery", "charge", "building", "battery", "discharge", "pv"].map(area),
      { paths, points, width: 1.5, stroke: colour("text") },
      { paths, points, width: 1.5, stroke: colour("price"), scale: "price" },
    ],
    axes: [
      { ...axis, size: 2 * rem, space: 4.5 * rem, values: (_, moments) => moments.map(tick) },
      { ...axis, size: (narrow ? 3.2 : 4.8) * rem, space: 2.2 * rem, values: (_, all) => all.map((each) => (narrow ? each : `${each} kW`)) },
      { ...axis, size: 3.6 * rem, space: 2.2 * rem, scale: "price", side: 1, grid: { show: false }, stroke: colour("price"), values: (_, all) => all.map((each) => money(each, 2)) },
    ],
    hooks: { draw: [annotate], setCursor: [(u) => showLegend(u.cursor.idx)] },
  };
  return new uPlot(options, data, box);
}

export function showChart(latest) {
  state = latest;
  if (plot) plot.setData(table(state.timeline));
  else plot = create(table(state.timeline));
  showLegend(plot.cursor.idx);
}

function redraw() {
  if (!plot) return;
  plot.destroy();
  plot = null;
  showChart(state);
}

addEventListener("resize", redraw);
matchMedia("(prefers-color-scheme: light)").addEventListener("change", redraw);
