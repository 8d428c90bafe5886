const COLOURS = { Uncontrolled: "#8b95a7", "One-way": "#2f80ed", "Two-way": "#9b6bf2", Decentralised: "#f2994a" };
const MEASURES = {
  [`Saving for each truck, ${data.currency}`]: "saving_per_truck", [`Saving, ${data.currency}`]: "saving", [`Cost, ${data.currency}`]: "cost",
  "Peak, kW": "peak_kw", "Missed departures": "missed_departures",
};
const section = document.querySelector("#sensitivity");
const distinct = (all) => [...new Set(all)];
const create = (tag, more) => Object.assign(document.createElement(tag), more);

// Returns a function that tells the chosen value. With one choice there is nothing to show.
function choice(label, values, first = values[0]) {
  const select = create("select", { onchange: showSensitivity }), labelled = create("label", { textContent: `${label} `, hidden: values.length < 2 });
  select.append(...values.map((value) => new Option(value, "", false, value === first)));
  labelled.append(select);
  section.querySelector(".controls").append(labelled);
  return () => values[select.selectedIndex];
}

const periods = distinct(data.rows.filter((row) => row.varied.length).map((row) => row.period));
const measure = choice("Show", Object.keys(MEASURES)), period = choice("Period", periods);
const baseOf = (rows) => rows.find((row) => !row.varied.length) ?? rows[0];
const heldAt = Object.fromEntries(
  (data.design === "grid" && data.axes.length > 1 && periods.length ? data.axes : []).map((name) => [
    name, choice(`${name} held at`, distinct(data.rows.map((row) => row.values[name])), baseOf(data.rows).values[name]),
  ]),
);

function showSensitivity() {
  const rows = data.rows.filter((row) => row.period === period()), key = MEASURES[measure()];
  const holds = (row, name) => (name in heldAt ? row.values[name] === heldAt[name]() : !row.varied.includes(name));
  const lines = data.axes.map((name) => rows.filter((row) => data.axes.every((other) => other === name || holds(row, other))));
  const all = lines.flat().map((row) => row[key]), range = [1.08 * Math.min(...all, 0), 1.08 * Math.max(...all, 1)];
  data.axes.forEach((name, index) => {
    const values = distinct(lines[index].map((row) => row.values[name])), numeric = values.every((value) => typeof value === "number");
    if (numeric) values.sort((one, other) => one - other);
    const places = numeric ? values : values.map((_, at) => at), margin = 0.06 * (places.at(-1) - places[0] || 1);
    const named = (place) => `${values[places.indexOf(place)] ?? ""}`, strategies = distinct(rows.filter((row) => row.varied.length).map((row) => row.strategy));
    const series = strategies.map((label) => ({ label, stroke: COLOURS[label], width: 2, spanGaps: true, paths: numeric ? undefined : () => null, points: { show: true, size: 8, fill: COLOURS[label] }, value: (_, value) => (value == null ? "–" : amount(value)) }));
    const columns = strategies.map((strategy) => values.map((value) => lines[index].find((row) => row.strategy === strategy && row.values[name] === value)?.[key] ?? null));
    const options = {
      scales: { x: { time: false, range: [places[0] - margin, places.at(-1) + margin] }, y: { range } },
      cursor: { y: false, drag: { x: false } },
      series: [{ label: "At", value: (_, place) => named(place) }, ...series],
      axes: [axis({ size: 28, ...(!numeric && { splits: places, values: places.map(named) }) }), axis({ size: 62 })],
    };
    chart(`#axis-${index}`, 220, options, [places, ...columns]);
  });
}

if (periods.length) {
  section.hidden = false;
  data.axes.forEach((name, index) => {
    const cell = create("div");
    cell.append(create("h3", { textContent: name }), create("div", { id: `axis-${index}`, className: "chart" }));
    section.querySelector(".multiples").append(cell);
  });
  showSensitivity();
}
