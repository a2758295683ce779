"use strict";
// Names from the case reach the page only through textContent.
const { buses, lines, units, models } = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const map = byId("map");
const BEFORE = { failed: [], lost: [], open: [], close: [], moved: [], flow: [], redispatch: [], shed: [], spill: [] };
const mw = (value) => value.toLocaleString("en-US", { maximumFractionDigits: 2 }) + " MW";
const sum = (pairs) => pairs.reduce((total, pair) => total + pair[1], 0);
const few = (names) => names.slice(0, 8).join(", ") + (names.length > 8 ? ` and ${names.length - 8} more` : "");

function add(parent, tag, attributes = {}, text = "") {
  const node = document.createElementNS(map.namespaceURI, tag);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  return parent.appendChild(node);
}

map.classList.toggle("large", buses.id.length > 200);
const [haloLayer, lineLayer, busLayer, labelLayer] = [0, 1, 2, 3].map(() => add(map, "g"));
const paths = lines.id.map(() => add(add(lineLayer, "path"), "title").parentNode);
const circles = buses.id.map(() => add(add(busLayer, "circle"), "title").parentNode);

// Parallel lines bow to either side of the first.
const seen = new Map();
const bows = lines.id.map((_, line) => {
  const [from, to] = [lines.from[line], lines.to[line]];
  const key = `${Math.min(from, to)} ${Math.max(from, to)}`;
  const rank = seen.get(key) ?? 0;
  seen.set(key, rank + 1);
  return Math.ceil(rank / 2) * (rank % 2 ? 0.2 : -0.2) * (from < to ? 1 : -1);
});

const view = { x: 0, y: 0, scale: 1, whole: true };
const NO_AC = { mva: [], lines: [], buses: [], story: "" };
let model, state, ac, events, output;

function place() {
  const [width, height] = [map.clientWidth, map.clientHeight];
  const at = buses.at.map(([x, y]) => [(x - view.x) * view.scale + width / 2, (y - view.y) * view.scale + height / 2]);
  const middle = (line, share) => {
    const [[x0, y0], [x1, y1]] = [at[lines.from[line]], at[lines.to[line]]];
    return [(x0 + x1) / 2 + share * bows[line] * (y1 - y0), (y0 + y1) / 2 - share * bows[line] * (x1 - x0)];
  };
  const curve = (line) => `M${at[lines.from[line]]}Q${middle(line, 1)} ${at[lines.to[line]]}`;
  const radius = Math.min(5, Math.max(0.6, view.scale / 18));
  map.style.setProperty("--pen", Math.min(1.8, Math.max(0.8, view.scale / 35)) + "px");
  paths.forEach((path, line) => path.setAttribute("d", curve(line)));
  circles.forEach((circle, bus) => {
    circle.setAttribute("cx", at[bus][0]);
    circle.setAttribute("cy", at[bus][1]);
    circle.setAttribute("r", radius + (circle.matches(".shedding, .lost") ? 3 : output[bus] > 0 ? 1 : 0));
  });
  haloLayer.replaceChildren();
  for (const line of [...state.open, ...state.close]) add(haloLayer, "path", { class: "switched", d: curve(line) });
  for (const [line] of ac.lines) add(haloLayer, "path", { class: "overloaded", d: curve(line) });
  for (const [bus] of ac.buses) add(haloLayer, "circle", { class: "outside", cx: at[bus][0], cy: at[bus][1], r: radius + 6 });

  // A label is left out, or an event's is moved down, where it would cover an earlier one.
  labelLayer.replaceChildren();
  const taken = [];
  const label = ([x, y], text, kind) => {
    if (x < 0 || y < 0 || x > width || y > height) return;
    if (text.length > 30) text = text.slice(0, 29) + "…";
    const size = 7.5 * text.length;
    const left = Math.min(x + radius + (kind ? 6 : 3), width - size);
    for (const top of kind ? [y - 4, y + 12, y - 20, y + 28] : [y - 4]) {
      if (taken.some(([a, b, c]) => left < a + c && a < left + size && Math.abs(top - b) < 13)) continue;
      taken.push([left, top, size]);
      return add(labelLayer, "text", { x: left, y: top, class: kind }, text);
    }
  };
  for (const event of events.slice(0, 40)) label(event.at ? at[event.at[0]] : middle(event.line, 0.5), event.text, "event");
  if (view.scale > 45) at.forEach((point, bus) => label(point, buses.id[bus], ""));
}

function fit(chosen, margin) {
  const [xs, ys] = [0, 1].map((axis) => chosen.map((bus) => buses.at[bus][axis]).sort((a, b) => a - b));
  const [across, down] = [xs, ys].map((values) => values.at(-1) - values[0] + margin);
  view.whole = chosen.length === buses.id.length;
  view.x = (xs[0] + xs.at(-1)) / 2;
  view.y = (ys[0] + ys.at(-1)) / 2;
  view.scale = Math.min(Math.max(map.clientWidth - 50, 50) / across, (map.clientHeight - 40) / down);
  place();
}

function zoom(factor, dx = 0, dy = 0) {
  const scale = Math.min(2000, Math.max(1, view.scale * factor));
  view.x += dx / view.scale - dx / scale;
  view.y += dy / view.scale - dy / scale;
  view.scale = scale;
  view.whole = false;
  place();
}

function paintLines() {
  const flows = [...model.flow];
  state.moved.forEach((line, at) => (flows[line] = state.flow[at]));
  const open = new Set([...model.open.filter((line) => !state.close.includes(line)), ...state.open]);
  const full = [];
  const apparent = new Map(ac.mva.map(([line, mva, rating]) =>
    [line, `; in AC ${mva} MVA` + (rating ? `, ${Math.round((100 * mva) / rating)}% of its rating` : "")]));
  paths.forEach((path, line) => {
    const flow = flows[line];
    const limit = (model.limits ?? lines.limits)[(state === BEFORE ? 0 : 2) + (flow < 0 ? 1 : 0)][line];
    const share = limit > 0 ? Math.abs(flow) / limit : 0;
    let kind = share >= 0.99 ? "full" : share >= 0.9 ? "heavy" : share >= 0.6 ? "medium" : "light";
    let text = flow === null ? "flow not determined" : mw(flow);
    if (flow !== null && limit > 0) text += `, ${Math.round(100 * share)}% of ${mw(limit)}`;
    text += apparent.get(line) ?? "";
    if (open.has(line)) kind = text = "open";
    if (state.failed.includes(line)) kind = text = "failed";
    if (kind === "full") full.push(lines.id[line]);
    if (kind !== "light") lineLayer.append(path);
    path.setAttribute("class", kind);
    path.firstChild.textContent =
      `${lines.id[line]}, bus ${buses.label[lines.from[line]]} to ${buses.label[lines.to[line]]}: ${text}`;
  });
  return full;
}

function paintBuses() {
  const energy = model.energy.map((value, unit) => (state.lost.includes(unit) ? 0 : value));
  for (const [unit, change] of state.redispatch) energy[unit] += change;
  output = buses.id.map(() => 0);
  energy.forEach((value, unit) => (output[units.bus[unit]] += value));
  const [shed, spill] = [new Map(state.shed), new Map(state.spill)];
  const voltages = new Map(ac.buses.map(([bus, text]) => [bus, `; in AC ${text}`]));
  const lost = new Set(state.lost.map((unit) => units.bus[unit]));
  circles.forEach((circle, bus) => {
    const kind = shed.has(bus) || spill.has(bus) ? "shedding" : output[bus] > 0.005 ? "generating" : "";
    circle.setAttribute("class", kind + (lost.has(bus) ? " lost" : ""));
    const facts = [["demand", (model.demand ?? buses.demand)[bus]], ["from storage, links and slacks", model.fixed?.[bus]],
      ["output", output[bus]], ["shed", shed.get(bus)], ["spill", spill.get(bus)]];
    const known = facts.filter(([, value]) => value).map(([name, value]) => `, ${name} ${mw(value)}`);
    circle.firstChild.textContent = `Bus ${buses.label[bus]}${known.join("")}${voltages.get(bus) ?? ""}`;
  });
}

function showState() {
  state = model.states[byId("state").value] ?? BEFORE;
  ac = (state === BEFORE ? model : state).ac ?? NO_AC;
  const onLines = (chosen, word) => chosen.map((line) => ({ line, text: `${lines.id[line]} ${word}` }));
  const onBuses = (pairs, word) => pairs.map(([bus, value]) => ({ at: [bus], text: `${buses.id[bus]} ${word} ${mw(value)}` }));
  events = [
    ...onLines(state.failed, "fails"),
    ...state.lost.map((unit) => ({ at: [units.bus[unit]], text: `${units.id[unit]} is lost` })),
    ...onLines(state.open, "opens"),
    ...onLines(state.close, "closes"),
    ...onBuses(state.shed, "sheds"),
    ...onBuses(state.spill, "spills"),
    ...onLines(state === BEFORE ? model.open : [], "open"),
    ...ac.lines.slice(0, 5).map(([line, text]) => ({ line, text: `${lines.id[line]} ${text.split(", ")[0]}` })),
    ...ac.buses.slice(0, 3).map(([bus, text]) => ({ at: [bus], text: `${buses.id[bus]} ${text.split(", ")[0]}` })),
  ];
  const full = paintLines();
  paintBuses();
  const names = (chosen) => few(chosen.map((line) => lines.id[line]));
  const raised = sum(state.redispatch.filter(([, change]) => change > 0));
  const story = [
    state === BEFORE ? `${model.name}, before any outage.` : `${model.name}, after the loss of ${state.id}.`,
    model.open.length && `Open beforehand: ${names(model.open)}.`,
    state.open.length && `Open ${names(state.open)}.`,
    state.close.length && `Close ${names(state.close)}.`,
    raised && `Raise output by ${mw(raised)}.`,
    state.shed.length && `Shed ${mw(sum(state.shed))}.`,
    state.spill.length && `Spill ${mw(sum(state.spill))}.`,
    full.length ? `At the ${state === BEFORE ? "" : "emergency "}limit: ${few(full)}.` : "No line is at its limit.",
    ac.story,
    ac.lines.length && `Over its rating: ${few(ac.lines.map(([line, text]) => `${lines.id[line]} (${text})`))}.`,
    ac.buses.length && `Outside its band: ${few(ac.buses.map(([bus, text]) => `bus ${buses.id[bus]} (${text})`))}.`,
  ];
  byId("story").textContent = story.filter(Boolean).join(" ");
  byId("focus").disabled = state === BEFORE;
  place();
}

function showModel() {
  const [chosen, kept] = [byId("model").value, state?.id];
  const period = Number(byId("period")?.value ?? 1);
  model = models[chosen][period - 1] ?? models[chosen];
  if (byId("period")) byId("period-number").textContent = period;
  for (const part of document.querySelectorAll("[data-model]")) part.hidden = part.dataset.model !== chosen;
  const options = model.states.map((one, at) => {
    const switches = one.open.length + one.close.length;
    const notes = [switches && `${switches} switch${switches > 1 ? "es" : ""}`, one.shed.length && `shed ${mw(sum(one.shed))}`,
      one.ac?.fails && "fails in AC"];
    return new Option([`Loss of ${one.id}`, ...notes.filter(Boolean)].join(", "), at, false, one.id === kept);
  });
  byId("state").replaceChildren(new Option("Before any outage", -1), ...options);
  const drawn = new Set(model.states.map((one) => one.id));
  for (const link of document.querySelectorAll("[data-state]")) link.disabled = !drawn.has(link.dataset.state);
  const caveats = [
    "Drag to pan, Ctrl and the wheel to zoom, point for figures. The layout is not geographic.",
    model.coarse && "Flows after an outage are shown to 0.5% of the line's rating.",
    model.omitted && `The ${model.omitted.toLocaleString("en-US")} mildest outages are left out.`,
  ];
  byId("caveat").textContent = caveats.filter(Boolean).join(" ");
  showState();
}

const showWhole = () => fit(buses.id.map((_, bus) => bus), 0.2);
const showOutage = () => fit(events.flatMap((event) => event.at ?? [lines.from[event.line], lines.to[event.line]]), 4);
byId("model").addEventListener("change", showModel);
byId("period")?.addEventListener("input", showModel);
byId("state").addEventListener("change", showState);
byId("zoom-in").addEventListener("click", () => zoom(1.6));
byId("zoom-out").addEventListener("click", () => zoom(1 / 1.6));
byId("focus").addEventListener("click", showOutage);
byId("whole").addEventListener("click", showWhole);
window.addEventListener("resize", () => (view.whole ? showWhole() : place()));
document.addEventListener("click", (event) => {
  const name = event.target.dataset.state;
  if (name === undefined) return;
  byId("state").value = model.states.findIndex((one) => one.id === name);
  showState();
  if (map.matches(".large")) showOutage();
  byId("network").scrollIntoView();
});
map.addEventListener("wheel", (event) => {
  if (!event.ctrlKey) return;
  event.preventDefault();
  const box = map.getBoundingClientRect();
  const factor = Math.exp(-Math.max(-30, Math.min(30, event.deltaY)) / 100);
  zoom(factor, event.clientX - box.left - box.width / 2, event.clientY - box.top - box.height / 2);
}, { passive: false });
map.addEventListener("pointermove", (event) => {
  if (event.buttons !== 1) return;
  view.x -= event.movementX / view.scale;
  view.y -= event.movementY / view.scale;
  place();
});
showModel();
showWhole();
