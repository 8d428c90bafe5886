const data = JSON.parse(document.querySelector("#data").textContent);
const INK = "#17202e", DIM = "#5b6678", FONT = "12px Inter, system-ui, sans-serif";
const amount = (value, digits = 0) => value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
const axis = (more) => ({ stroke: DIM, font: FONT, labelFont: FONT, ticks: { show: false }, grid: { stroke: "#edf0f5", width: 1 }, ...more });
const charts = new Map();

// Replaces whatever chart the box held, and follows the box's width.
function chart(selector, height, options, columns) {
  const box = document.querySelector(selector);
  if (!charts.has(box)) new ResizeObserver(() => charts.get(box).setSize({ width: box.clientWidth, height })).observe(box);
  charts.get(box)?.destroy();
  charts.set(box, new uPlot({ width: box.clientWidth, height, ...options }, columns, box));
  return charts.get(box);
}

for (const head of document.querySelectorAll("table.sortable th")) {
  const button = Object.assign(document.createElement("button"), { textContent: head.textContent });
  head.replaceChildren(button);
  button.onclick = () => {
    const body = head.closest("table").tBodies[0], sign = head.ariaSort === "descending" ? 1 : -1;
    const text = (row) => row.cells[head.cellIndex]?.textContent.trim() ?? "";
    const number = (row) => Number(text(row).replace("−", "-").replace(/[,%+]/g, ""));
    const order = (one, other) => number(one) - number(other) || text(one).localeCompare(text(other), "en", { numeric: true });
    body.append(...[...body.rows].sort((one, other) => sign * order(one, other)));
    for (const each of head.parentElement.cells) each.ariaSort = each === head ? (sign > 0 ? "ascending" : "descending") : null;
  };
}
