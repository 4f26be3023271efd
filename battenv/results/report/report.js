"use strict";
// Names come from users, so they reach the page only as text nodes.

const WIDTH = 380, HEIGHT = 240, MARGIN = { top: 26, right: 16, bottom: 36, left: 54 };
const COLOURS = ["#1f77b4", "#e8710a", "#2ca02c", "#c2368f", "#8c6bd1", "#17a2b8"];
const REFERENCE_COLOUR = "#8a949e";
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });

function add(parent, tag, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

const clipped = (name) => (name.length > 16 ? name.slice(0, 15) + "…" : name);

function scale(values, from, to) {
  let low = values.reduce((a, b) => Math.min(a, b), Infinity);
  let high = values.reduce((a, b) => Math.max(a, b), -Infinity);
  if (!(high - low > 1e-9 * Math.abs(high))) {
    const pad = Math.abs(high) / 10 || 1;
    [low, high] = [low - pad, high + pad];
  }
  const place = (value) => from + ((to - from) * (value - low)) / (high - low);
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (power * factor) <= 5.5);
  const first = Math.ceil(low / step);
  const count = Math.min(Math.floor(high / step) - first + 1, 7) || 0;
  place.ticks = Array.from({ length: count }, (_, index) => (first + index) * step + 0);
  return place;
}

function frame(figure, xs, ys, xLabel, yLabel, left = MARGIN.left) {
  figure.querySelector("svg")?.remove();
  const label = [yLabel, xLabel].filter(Boolean).join(" by ");
  const svg = add(figure, "svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": label });
  const right = WIDTH - MARGIN.right, bottom = HEIGHT - MARGIN.bottom;
  const x = scale(xs, left, right), y = scale(ys, bottom, MARGIN.top);
  for (const tick of x.ticks) {
    add(svg, "line", { class: "grid", x1: x(tick), x2: x(tick), y1: MARGIN.top, y2: bottom });
    add(svg, "text", { x: x(tick), y: bottom + 15, "text-anchor": "middle" }, short.format(tick));
  }
  for (const tick of yLabel ? y.ticks : []) {
    add(svg, "line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) });
    add(svg, "text", { x: left - 5, y: y(tick) + 4, "text-anchor": "end" }, short.format(tick));
  }
  add(svg, "text", { x: (left + right) / 2, y: HEIGHT - 4, "text-anchor": "middle" }, xLabel);
  const turned = `translate(10 ${(MARGIN.top + bottom) / 2}) rotate(-90)`;
  add(svg, "text", { transform: turned, "text-anchor": "middle" }, yLabel);
  let legendAt = left;
  return {
    svg, x, y, left, right,
    line(points, colour, width = 1.5) {
      const path = points.map(([across, up]) => `${x(across)},${y(up)}`).join(" ");
      add(svg, "polyline", { points: path, fill: "none", stroke: colour, "stroke-width": width });
    },
    legend(name, colour) {
      add(svg, "rect", { x: legendAt, y: 6, width: 10, height: 10, fill: colour });
      add(svg, "text", { x: legendAt + 14, y: 15 }, clipped(name));
      legendAt += 26 + 6 * clipped(name).length;
    },
  };
}

function drawCurves(figure, table) {
  const learners = table.agents.filter((agent) => agent.curves.length);
  if (!learners.length) return figure.remove();
  const levels = Object.values(table.levels);
  // An untrained policy can be so bad that the rest would be a flat line.
  const worst = Math.max(...levels) + (Math.max(...levels) - Math.min(...levels) || Infinity) / 2;
  const shown = (curve) => curve.map(([steps, cost]) => [(100 * steps) / (curve.at(-1)[0] || 1), Math.min(cost, worst)]);
  const costs = learners.flatMap((agent) => agent.curves.flatMap(shown)).map((point) => point[1]);
  const chart = frame(figure, [0, 100], [...costs, ...levels], "% of its training steps", table.objective);
  learners.forEach((agent, index) => {
    const colour = COLOURS[index % COLOURS.length];
    for (const curve of agent.curves) chart.line(shown(curve), colour, 1);
    chart.legend(agent.name, colour);
  });
  for (const [name, cost] of Object.entries(table.levels)) {
    const at = chart.y(cost);
    add(chart.svg, "line", { class: "level", x1: chart.left, x2: chart.right, y1: at, y2: at });
    add(chart.svg, "text", { x: chart.left + 3, y: at - 4 }, name);
  }
}

function drawCosts(figure, table) {
  const agents = table.agents, levels = Object.values(table.levels);
  // One agent that is far worse than naive would squeeze the rest into dots.
  const limit = Math.max(...levels) + 3 * (Math.max(...levels) - Math.min(...levels) || Infinity);
  const fits = (agent, index) => index === 0 || agent.quantiles[3] <= limit;
  const chart = frame(figure, agents.filter(fits).flatMap((agent) => agent.quantiles), [agents.length - 0.5, -0.5], "cost", "", 100);
  agents.forEach((agent, index) => {
    const row = agents.length - 1 - index, costs = agent.quantiles;
    const colour = index === table.reference ? REFERENCE_COLOUR : COLOURS[0];
    const middle = chart.y(row) + 4;
    add(chart.svg, "text", { x: chart.left - 6, y: middle, "text-anchor": "end" }, clipped(agent.name));
    if (!fits(agent, index)) {
      add(chart.svg, "text", { x: chart.right, y: middle, "text-anchor": "end" }, `median ${short.format(costs[3])} →`);
      return;
    }
    [1, 3, 10].forEach((width, depth) => chart.line([[costs[depth], row], [costs.at(-1 - depth), row]], colour, width));
    add(chart.svg, "circle", { cx: chart.x(costs[3]), cy: chart.y(row), r: 3, fill: COLOURS[1] });
  });
}

function drawEpisode(figure, table) {
  const [quantity, chosen] = figure.querySelectorAll("select");
  const names = Object.keys(table.agents[0].trace);
  if (!names.length) return figure.remove();
  for (const name of names) quantity.add(new Option(name));
  for (const agent of table.agents) chosen.add(new Option(agent.name));
  quantity.value = names.find((name) => /^charge_.wh$|^charged$|^health|temperature/.test(name)) ?? names[0];
  const learner = table.agents.findIndex((agent) => agent.curves.length);
  chosen.selectedIndex = learner >= 0 ? learner : Number(table.reference === 0 && table.agents.length > 1);

  function stairs(agent) {
    const values = agent.trace[quantity.value] ?? [], block = Math.ceil(agent.steps / values.length);
    return values.flatMap((value, at) => [[at * block, value], [Math.min((at + 1) * block, agent.steps), value]]);
  }
  function draw() {
    const shown = [[table.agents[table.reference], REFERENCE_COLOUR, 3.5], [table.agents[chosen.selectedIndex], COLOURS[0], 1.5]]
      .filter(([agent]) => agent);
    const points = shown.flatMap(([agent]) => stairs(agent));
    const chart = frame(figure, points.map((point) => point[0]), points.map((point) => point[1]), "step", quantity.value);
    for (const [agent, colour, width] of shown) {
      chart.line(stairs(agent), colour, width);
      chart.legend(agent.name, colour);
    }
  }
  figure.addEventListener("change", draw);
  draw();
}

function sortBy(header) {
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of header.parentNode.children) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const body = header.closest("table").tBodies[0];
  const compare = (first, second) => {
    const [a, b] = [first, second].map((row) => row.cells[header.cellIndex]);
    return "key" in a.dataset ? a.dataset.key - b.dataset.key || 0 : a.textContent.localeCompare(b.textContent);
  };
  body.append(...[...body.rows].sort((first, second) => sign * compare(first, second)));
}

for (const header of document.querySelectorAll("th")) header.addEventListener("click", () => sortBy(header));
const tables = JSON.parse(document.getElementById("data").textContent);
for (const section of document.querySelectorAll("[data-charts]")) {
  const table = tables[section.dataset.charts];
  drawCurves(section.querySelector(".curves"), table);
  drawCosts(section.querySelector(".costs"), table);
  drawEpisode(section.querySelector(".episode"), table);
}
