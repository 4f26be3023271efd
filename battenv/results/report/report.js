"use strict";
// Names come from users, so they reach the page only as text nodes.

const WIDTH = 380, HEIGHT = 240, MARGIN = { top: 10, right: 16, bottom: 36, left: 54 };
const COLOURS = ["#1f77b4", "#e8710a", "#2ca02c", "#c2368f", "#8c6bd1", "#17a2b8", "#a0522d", "#7f8c00"];
const REFERENCE_COLOUR = "#8a949e";
const LEVEL_MARGIN = 72, LABEL_HEIGHT = 12, LOWEST_SCORE = -0.25;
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

const colours = new Map();
function colourOf(name) {
  if (!colours.has(name)) colours.set(name, COLOURS[colours.size % COLOURS.length]);
  return colours.get(name);
}

// `levels` are labelled in a margin of their own. With `powers`, x is a power of ten.
function frame(figure, xs, ys, xLabel, yLabel, { left = MARGIN.left, levels = {}, powers = false } = {}) {
  for (const old of figure.querySelectorAll(":scope > svg, .legend")) old.remove();
  const label = [yLabel, xLabel].filter(Boolean).join(" by ");
  const svg = add(figure, "svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": label });
  const right = WIDTH - (Object.keys(levels).length ? LEVEL_MARGIN : MARGIN.right), bottom = HEIGHT - MARGIN.bottom;
  const x = scale(xs, left, right), y = scale([...ys, ...Object.values(levels)], bottom, MARGIN.top);
  for (const tick of powers ? x.ticks.filter(Number.isInteger) : x.ticks) {
    add(svg, "line", { class: "grid", x1: x(tick), x2: x(tick), y1: MARGIN.top, y2: bottom });
    add(svg, "text", { x: x(tick), y: bottom + 15, "text-anchor": "middle" }, short.format(powers ? 10 ** tick : tick));
  }
  for (const tick of yLabel ? y.ticks : []) {
    add(svg, "line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) });
    add(svg, "text", { x: left - 5, y: y(tick) + 4, "text-anchor": "end" }, short.format(tick));
  }
  add(svg, "text", { x: (left + right) / 2, y: HEIGHT - 4, "text-anchor": "middle" }, xLabel);
  const turned = `translate(10 ${(MARGIN.top + bottom) / 2}) rotate(-90)`;
  add(svg, "text", { transform: turned, "text-anchor": "middle" }, yLabel);
  let lastLabel = -Infinity;
  for (const [name, value] of Object.entries(levels).sort((a, b) => b[1] - a[1])) {
    lastLabel = Math.max(y(value), lastLabel + LABEL_HEIGHT);
    add(svg, "line", { class: "level", x1: left, x2: right, y1: y(value), y2: y(value) });
    add(svg, "text", { x: right + 6, y: lastLabel + 4 }, name);
  }
  const legend = figure.appendChild(Object.assign(document.createElement("div"), { className: "legend" }));
  return {
    svg, x, y, left, right,
    line(points, colour, width = 1.5) {
      const path = points.map(([across, up]) => `${x(across)},${y(up)}`).join(" ");
      add(svg, "polyline", { points: path, fill: "none", stroke: colour, "stroke-width": width });
    },
    legend(name, colour) {
      const item = legend.appendChild(document.createElement("span"));
      add(add(item, "svg", { viewBox: "0 0 1 1", "aria-hidden": true }), "rect", { width: 1, height: 1, fill: colour });
      item.append(name);
    },
  };
}

function drawProfiles(figure, profiles) {
  if (!profiles.length) return figure.remove();
  const chart = frame(figure, [0, 1], [0, 1], "score", "share of runs above it");
  for (const { name, points } of profiles) {
    chart.line(points, colourOf(name));
    chart.legend(name, colourOf(name));
  }
}

function drawBudgets(figure, charts) {
  if (!charts.length) return figure.remove();
  const chosen = figure.querySelector("select");
  for (const chart of charts) chosen.add(new Option(chart.name));
  function draw() {
    const { lines, planner } = charts[chosen.selectedIndex];
    const placed = (line) => line.points.map(([steps, score]) => [Math.log10(steps), Math.max(score, LOWEST_SCORE)]);
    const points = lines.flatMap(placed), powers = points.map((point) => point[0]);
    const span = [Math.floor(Math.min(...powers) + 0.01) - 0.1, Math.ceil(Math.max(...powers) - 0.01) + 0.1];
    const levels = planner === null ? { reference: 1 } : { reference: 1, "non-learned": planner };
    const chart = frame(figure, span, [0, ...points.map((point) => point[1])], "steps", "score", { levels, powers: true });
    for (const line of lines) {
      const colour = colourOf(line.name);
      chart.line(placed(line), colour);
      for (const [across, up] of placed(line)) add(chart.svg, "circle", { cx: chart.x(across), cy: chart.y(up), r: 3.5, fill: colour });
      chart.legend(line.name, colour);
    }
  }
  figure.addEventListener("change", draw);
  draw();
}

function drawCurves(figure, table) {
  const learners = table.agents.filter((agent) => agent.curves.length);
  if (!learners.length) return figure.remove();
  const levels = Object.values(table.levels);
  // An untrained policy can be so bad that the rest would be a flat line.
  const worst = Math.max(...levels) + (Math.max(...levels) - Math.min(...levels) || Infinity) / 2;
  const shown = (curve) => curve.map(([steps, cost]) => [(100 * steps) / (curve.at(-1)[0] || 1), Math.min(cost, worst)]);
  const costs = learners.flatMap((agent) => agent.curves.flatMap(shown)).map((point) => point[1]);
  const chart = frame(figure, [0, 100], costs, "% of its training steps", table.objective, { levels: table.levels });
  for (const agent of learners) {
    for (const curve of agent.curves) chart.line(shown(curve), colourOf(agent.name), 1);
    chart.legend(agent.name, colourOf(agent.name));
  }
}

function drawCosts(figure, table) {
  const agents = table.agents, levels = Object.values(table.levels);
  // One agent that is far worse than naive would squeeze the rest into dots.
  const limit = Math.max(...levels) + 3 * (Math.max(...levels) - Math.min(...levels) || Infinity);
  const fits = (agent, index) => index === 0 || agent.quantiles[3] <= limit;
  const chart = frame(figure, agents.filter(fits).flatMap((agent) => agent.quantiles), [agents.length - 0.5, -0.5], "cost", "", { left: 100 });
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
    const chart = frame(figure, points.map((point) => point[0]), points.map((point) => point[1]), table.step, quantity.value);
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

for (const header of document.querySelectorAll("th:has(button)")) header.addEventListener("click", () => sortBy(header));
const { tables, profiles, budgets } = JSON.parse(document.getElementById("data").textContent);
drawProfiles(document.querySelector(".profiles"), profiles);
drawBudgets(document.querySelector(".budgets"), budgets);
for (const section of document.querySelectorAll("[data-charts]")) {
  const table = tables[section.dataset.charts];
  drawCurves(section.querySelector(".curves"), table);
  drawCosts(section.querySelector(".costs"), table);
  drawEpisode(section.querySelector(".episode"), table);
}
