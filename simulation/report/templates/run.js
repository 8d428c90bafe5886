const TITLES = ["#own", "#baseline"], AWAY = 255, WEEK = 7;
const paths = uPlot.paths.stepped({ align: 1 }), points = { show: false };
const picker = document.querySelector("#day");
const moment = (at) => data.start + 900 * at;
const inZone = (parts) => new Intl.DateTimeFormat("en-GB", { timeZone: data.timezone, hourCycle: "h23", ...parts });
const clock = inZone({ hour: "2-digit", minute: "2-digit" }), date = inZone({ weekday: "short", day: "numeric", month: "short" });
const soc = Uint8Array.from(atob(data.soc), (character) => character.charCodeAt(0));
let day = 0;

const shown = (digits, unit) => (_, value) => (value == null ? "–" : `${amount(value, digits)} ${unit}`);
const overTime = {
  tzDate: (seconds) => uPlot.tzDate(new Date(1000 * seconds), data.timezone),
  cursor: { sync: { key: "day", scales: ["x", null] }, points, y: false, drag: { x: false } },
};
const timeSeries = { label: "Time", value: (_, seconds) => (seconds == null ? "–" : clock.format(1000 * seconds)) };
const timeAxis = axis({ size: 28, space: 70, values: (_, all) => all.map((seconds) => clock.format(1000 * seconds)) });

// What takes power is stacked above zero, and what gives it below. Each layer is drawn over the taller one before it.
function layers(run, cut) {
  const building = cut(data.building_kw), storage = cut(run.batteries_kw), negated = (all) => all.map((kw) => -kw);
  const hasStorage = run.batteries_kw.some(Boolean);
  const above = [["Building", "#8b95a7", building.map((kw) => Math.max(kw, 0))], ["Charging", "#2f80ed", cut(run.charge_kw)]];
  const below = [["Solar", "#f2b705", cut(run.pv_kw).map((kw, at) => Math.min(building[at], 0) - kw)], ["Feeding back", "#9b6bf2", negated(cut(run.discharge_kw))]];
  if (hasStorage) above.push(["Storage in", "#18b3a6", storage.map((kw) => Math.max(kw, 0))]);
  if (hasStorage) below.push(["Storage out", "#18b3a6", storage.map((kw) => Math.min(kw, 0))]);
  return [above, below].flatMap((side) => {
    let top = building.map(() => 0);
    return side.map(([label, fill, own]) => ({ label, fill, own, top: (top = top.map((kw, at) => kw + own[at])) })).reverse();
  });
}

// Limits are drawn where fuses, windows or orders tighten the connection's own.
const limits = [["Import limit", data.import_limit_kw], ["Export limit", data.export_limit_kw?.map((kw) => -kw)]].filter(([, line]) => line);

function showDay() {
  const [from, to] = data.day_starts.slice(day, day + 2), cut = (all) => [...all.slice(from, to), all[to - 1]];
  const times = cut(data.present).map((_, at) => moment(from + at));
  const stacks = data.runs.map((run) => layers(run, cut)), tops = stacks.flat().flatMap((layer) => layer.top);
  const range = [1.05 * Math.min(...tops), 1.05 * Math.max(...tops, 1)];
  stacks.forEach((stack, index) => {
    const series = stack.map(({ label, fill, own }) => ({ label, fill, paths, points, width: 0, value: (u, _, __, at) => shown(0, "kW")(u, at == null ? null : Math.abs(own[at])) }));
    series.push({ label: "Grid", stroke: INK, width: 1.5, paths, points, value: shown(0, "kW") });
    for (const [label] of limits) series.push({ label, stroke: "#d63a3a", width: 1.5, dash: [6, 4], paths, points, value: (u, kw) => shown(0, "kW")(u, kw && Math.abs(kw)) });
    const options = { ...overTime, scales: { y: { range } }, series: [timeSeries, ...series], axes: [timeAxis, axis({ label: "kW", labelSize: 16 })] };
    chart(TITLES[index], 280, options, [times, ...stack.map((layer) => layer.top), cut(data.runs[index].grid_kw), ...limits.map(([, line]) => cut(line))]);
  });
  const small = (selector, unit, style, values, scale) =>
    chart(selector, 150, { ...overTime, scales: { y: scale }, series: [timeSeries, { paths, points, ...style }], axes: [timeAxis, axis({ label: unit, labelSize: 16 })] }, [times, cut(values)]);
  small("#present", "trucks", { label: "At the depot", stroke: "#2f80ed", fill: "#2f80ed33", value: shown(0, "trucks") }, data.present, { range: [0, Math.max(data.vehicles.length, 1)] });
  small("#price", `${data.currency}/kWh`, { label: "Price with levies and fees", stroke: "#0b8fb8", width: 1.5, value: shown(3, `${data.currency}/kWh`) }, data.price_per_kwh, {});
  picker.value = data.days[day];
  showMap();
}

function shade(percent) {
  const stops = [[242, 213, 107], [63, 179, 162], [27, 63, 143]], low = percent < 50 ? 0 : 1, share = percent / 50 - low;
  return stops[low].map((part, at) => part + share * (stops[low + 1][at] - part));
}

function showMap() {
  const canvas = document.querySelector("#map"), trucks = data.vehicles.length;
  if (!trucks) return;
  const firstDay = Math.max(Math.min(day - 3, data.days.length - WEEK), 0), starts = data.day_starts.slice(firstDay, firstDay + WEEK + 1);
  const from = starts[0], count = starts.at(-1) - from, stride = soc.length / trucks;
  const level = (row, at) => soc[row * stride + Math.floor((from + at) / data.soc_step)];
  const cells = new ImageData(count, trucks);
  for (let row = 0; row < trucks; row++) {
    for (let at = 0; at < count; at++) cells.data.set([...(level(row, at) === AWAY ? [244, 246, 249] : shade(level(row, at))), 255], 4 * (row * count + at));
  }
  const source = Object.assign(document.createElement("canvas"), { width: count, height: trucks });
  source.getContext("2d").putImageData(cells, 0, 0);
  const left = 72, top = 20, width = canvas.clientWidth - left, rowHeight = Math.min(22, Math.max(420 / trucks, 1));
  Object.assign(canvas, { width: canvas.clientWidth * devicePixelRatio, height: (top + rowHeight * trucks) * devicePixelRatio });
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { imageSmoothingEnabled: false, font: FONT, fillStyle: DIM, textBaseline: "middle" });
  pen.drawImage(source, left, top, width, rowHeight * trucks);
  data.vehicles.forEach((name, row) => row % Math.ceil(13 / rowHeight) || pen.fillText(name.slice(0, 12), 0, top + (row + 0.5) * rowHeight, left - 6));
  for (const start of starts.slice(0, -1)) {
    const x = left + ((start - from) / count) * width;
    pen.fillText(date.format(1000 * moment(start)), x + 3, 9, width / starts.length);
    pen.clearRect(x, top, 1, rowHeight * trucks);
  }
  canvas.onpointermove = ({ offsetX, offsetY }) => {
    const row = Math.floor((offsetY - top) / rowHeight), at = Math.floor(((offsetX - left) / width) * count), when = 1000 * moment(from + at);
    const inside = row >= 0 && row < trucks && at >= 0 && at < count;
    document.querySelector("#cell").textContent = inside ? `${data.vehicles[row]}, ${date.format(when)} ${clock.format(when)}: ${level(row, at) === AWAY ? "away" : `${level(row, at)}%`}` : "";
  };
}

function showDurations() {
  const sorted = data.runs.map((run) => [...run.grid_kw].sort((one, other) => other - one));
  const styles = [{ label: "This run", stroke: "#2f80ed" }, { label: "Uncontrolled", stroke: "#8b95a7" }];
  const series = sorted.map((_, index) => ({ ...styles[index], width: 2, points, value: shown(0, "kW") }));
  const axes = [axis({ label: "hours for which the power is at least this", labelSize: 18, size: 28 }), axis({ label: "kW", labelSize: 16 })];
  chart("#durations", 280, { scales: { x: { time: false } }, series: [{ label: "Hours", value: shown(1, "h") }, ...series], axes }, [sorted[0].map((_, at) => (at + 1) / 4), ...sorted]);
}

function choose(index) {
  day = Math.min(Math.max(index, 0), data.days.length - 1);
  showDay();
}

function showDays() {
  const series = [
    { label: "Day", value: (_, index) => data.days[index] ?? "–" },
    { label: "Saved on energy", fill: "#27ae60", width: 0, points, paths: uPlot.paths.bars({ size: [0.8, 60] }), value: shown(0, data.currency) },
  ];
  const axes = [axis({ size: 28, space: 90, incrs: [1, 2, 7, 14, 28, 56, 182, 364], values: (_, all) => all.map((index) => data.days[index] ?? "") }), axis({ label: data.currency, labelSize: 16 })];
  const scales = { x: { time: false, range: [-0.5, data.days.length - 0.5] }, y: { range: (_, least, most) => [Math.min(least, 0), Math.max(most, 1)] } };
  const plot = chart("#days", 130, { scales, series, axes, cursor: { y: false, points, drag: { x: false } } }, [data.days.map((_, index) => index), data.day_savings]);
  plot.over.onclick = () => choose(plot.cursor.idx);
}

Object.assign(picker, { min: data.days[0], max: data.days.at(-1), onchange: () => data.days.includes(picker.value) && choose(data.days.indexOf(picker.value)) });
document.querySelector("#earlier").onclick = () => choose(day - 1);
document.querySelector("#later").onclick = () => choose(day + 1);
addEventListener("resize", showMap);
if (document.querySelector("#days")) showDays();
showDurations();
// It opens on the day when the baseline, or else the run itself, has its peak.
const reference = data.runs.at(-1).grid_kw, peakAt = reference.reduce((best, kw, at) => (kw > reference[best] ? at : best), 0);
choose(data.day_starts.findLastIndex((start) => start <= peakAt));
