const picker = document.querySelector("#day"), points = { show: false }, cursor = { y: false, drag: { x: false } };
const create = (tag, more) => Object.assign(document.createElement(tag), more);
const shown = (digits, unit) => (_, value) => (value == null ? "–" : `${amount(value, digits)} ${unit}`);
const money = (value) => `${amount(value, Math.abs(value) < 100 ? 2 : 0).replace("-", "−")} ${data.currency}`;
const inMoney = (_, value) => (value == null ? "–" : money(value));
const moneyAxis = axis({ label: data.currency, labelSize: 16, size: 66 });
// Only a day on which the clocks change brings its own times.
const clock = (at) => {
  const minutes = data.day_minutes[data.days[day]]?.[at] ?? (15 * at) % 1440;
  return [Math.floor(minutes / 60), minutes % 60].map((part) => `${part}`.padStart(2, "0")).join(":");
};
let day = 0;

function showSoFar() {
  const sums = data.takers.map(({ day_profits }) => {
    let sum = 0;
    return day_profits.map((profit) => (sum += profit));
  });
  // What often lies right on a programme's line is dashed, and drawn after it.
  const lines = data.takers.map(({ label, colour, dashed }) => ({ label, stroke: colour, width: dashed ? 1.2 : 2.4, dash: dashed ? [5, 5] : undefined, points, value: inMoney }));
  const last = (all) => [...all.slice(1), all[0]];
  const days = axis({ size: 28, space: 90, incrs: [1, 2, 7, 14, 28, 56, 182, 364, 728], values: (_, all) => all.map((index) => data.days[index] ?? "") });
  const series = [{ label: "Day", value: (_, index) => data.days[index] ?? "–" }, ...last(lines)];
  chart("#so-far", 280, { scales: { x: { time: false } }, cursor, padding: [10, 36, 0, 0], series, axes: [days, moneyAxis] }, [data.days.map((_, index) => index), ...last(sums)]);
}

function showDay(index) {
  day = Math.min(Math.max(index, 0), data.days.length - 1);
  picker.value = data.days[day];
  const [from, to] = data.day_starts.slice(day, day + 2), prices = [...data.price_per_mwh.slice(from, to), data.price_per_mwh[to - 1]];
  const draw = (selector, height, style, yAxis, y, values) => {
    const times = axis({ size: 28, space: 56, incrs: [4, 8, 12, 24, 48], values: (_, all) => all.map(clock) });
    const series = [{ label: "Time", value: (_, at) => (at == null ? "–" : clock(at)) }, { points, width: 1.5, ...style }];
    const options = { scales: { x: { time: false }, y }, cursor: { ...cursor, points, sync: { key: "day", scales: ["x", null] } }, legend: { show: selector === "#price" }, series, axes: [times, axis(yAxis)] };
    chart(selector, height, options, [prices.map((_, at) => at), values]);
  };
  const unit = `${data.currency}/MWh`;
  draw("#price", 180, { label: "Price", stroke: "#0b8fb8", paths: uPlot.paths.stepped({ align: 1 }), value: shown(2, unit) }, { label: unit, labelSize: 16 }, {}, prices);
  data.takers.forEach(({ label, colour, levels, day_profits }, at) => {
    document.querySelector(`#level-${at}`).previousSibling.replaceChildren(label, create("small", { textContent: `sales less purchases and wear: ${money(day_profits[day])}` }));
    const full = levels.slice(from, to + 1).map((level) => (100 * level) / data.steps);
    draw(`#level-${at}`, 120, { stroke: colour, fill: `${colour}26` }, { splits: [0, 50, 100], values: ["0", "50%", "100%"], size: 44 }, { range: [0, 100] }, full);
  });
}

function showFleets(key) {
  const sizes = data.makers[0].rows.map((row) => 100 * row.fleet_share);
  const lines = data.makers.map(({ label, colour }) => ({ label, stroke: colour, width: 2, points: { show: true, size: 7, fill: colour }, value: inMoney }));
  const across = axis({ label: "the fleet's power, as a share of the market's peak load", labelSize: 18, size: 28, splits: sizes, values: sizes.map((size) => `${amount(size)}%`) });
  const options = { scales: { x: { time: false, range: [0, 1.05 * sizes.at(-1)] } }, cursor, series: [{ label: "Fleet", value: shown(0, "%") }, ...lines], axes: [across, moneyAxis] };
  chart(`#${key}`, 260, options, [sizes, ...data.makers.map(({ rows }) => rows.map((row) => row[key]))]);
}

data.takers.forEach((_, at) => {
  const cell = create("div");
  cell.append(create("h3"), create("div", { id: `level-${at}`, className: "chart" }));
  document.querySelector("#levels").append(cell);
});
Object.assign(picker, { min: data.days[0], max: data.days.at(-1), onchange: () => data.days.includes(picker.value) && showDay(data.days.indexOf(picker.value)) });
document.querySelector("#earlier").onclick = () => showDay(day - 1);
document.querySelector("#later").onclick = () => showDay(day + 1);
showSoFar();
const possible = data.takers[0].day_profits;
showDay(possible.indexOf([...possible].sort((one, other) => one - other)[possible.length >> 1]));
if (data.makers.length) ["profit", "market_saving"].forEach(showFleets);
