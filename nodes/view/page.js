"use strict";
// All text from messages is set through textContent or drawn on a canvas, never parsed as HTML.

const LEVELS = ["ok", "warning", "error", "stale"];
const FIELD = [[255, 255, 217], [161, 218, 180], [65, 182, 196], [44, 127, 184], [52, 72, 168]];
const DOUBT = [[255, 255, 204], [254, 217, 118], [253, 141, 60], [227, 26, 28], [128, 0, 38]];
const [TRACK, PLAN, TRUTH] = ["#111", "#e4007c", "#e8710a"];
const MARGIN = { left: 64, right: 84, top: 12, bottom: 50 };
const PERIOD_MS = 500;

const element = (id) => document.getElementById(id);
const short = (value) => String(Number(value.toPrecision(3)));
const extent = (values) =>
  values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);

function colour(scale, share) {
  const place = Math.min(Math.max(share || 0, 0), 0.9999) * (scale.length - 1);
  const [from, to] = scale.slice(Math.floor(place));
  return from.map((channel, i) => channel + (to[i] - channel) * (place % 1));
}

function ticks(low, high) {
  const rough = (high - low) / 6;
  if (!(rough > 0)) return [];
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

// Clears a canvas, draws its axes, and returns the means to draw in their units.
function axes(id, [x0, x1, y0, y1], labels, equal) {
  const canvas = element(id), pen = canvas.getContext("2d");
  let width = canvas.width - MARGIN.left - (equal ? MARGIN.right : 20);
  let height = canvas.height - MARGIN.top - MARGIN.bottom;
  if (equal) {
    const scale = Math.min(width / (x1 - x0), height / (y1 - y0));
    [width, height] = [scale * (x1 - x0), scale * (y1 - y0)];
  }
  const { left, top } = MARGIN;
  const at = ([x, y]) => [left + width * (x - x0) / (x1 - x0), top + height * (y1 - y) / (y1 - y0)];
  const label = (value) => String(Number(value.toPrecision(8)));
  pen.reset();
  Object.assign(pen, { font: "15px sans-serif", textAlign: "center", textBaseline: "middle" });
  for (const x of ticks(x0, x1)) pen.fillText(label(x), at([x, y0])[0], top + height + 14);
  pen.fillText(labels[0], left + width / 2, top + height + 38);
  pen.rotate(-Math.PI / 2);
  pen.fillText(labels[1], -top - height / 2, 10);
  pen.resetTransform();
  pen.textAlign = "right";
  for (const y of ticks(y0, y1)) pen.fillText(label(y), left - 6, at([x0, y])[1]);
  pen.strokeRect(left, top, width, height);
  const line = (points, strokeStyle, lineWidth) => {
    Object.assign(pen, { strokeStyle, lineWidth }).beginPath();
    for (const point of points) pen.lineTo(...at(point));
    pen.stroke();
  };
  return { pen, at, line, box: [left, top, width, height] };
}

function drawGrid(id, map, values, scale, data) {
  const { pen, at, line, box } = axes(id, map.region, ["east (m)", "north (m)"], true);
  const [low, high] = extent(values), [left, top, width, height] = box;
  const image = new ImageData(map.width, map.height);
  values.forEach((value, k) => {
    const row = map.height - 1 - Math.floor(k / map.width);
    const rgb = colour(scale, (value - low) / (high - low));
    image.data.set([...rgb, 255], 4 * (row * map.width + k % map.width));
  });
  const tile = new OffscreenCanvas(map.width, map.height);
  tile.getContext("2d").putImageData(image, 0, 0);
  pen.drawImage(tile, 0.5, 0.5, map.width - 1, map.height - 1, ...box);
  pen.textAlign = "left";
  pen.fillText(short(high), left + width + 32, top + 6);
  pen.fillText(short(low), left + width + 32, top + height - 6);
  for (let y = 0; y < height; y++) {
    pen.fillStyle = `rgb(${colour(scale, 1 - y / height)})`;
    pen.fillRect(left + width + 10, top + y, 16, 1.5);
  }
  pen.beginPath();
  pen.rect(...box);
  pen.clip();
  if (id === "mean") line(data.true_track, TRUTH, 1.5);
  line(data.track, TRACK, 1.5);
  line(data.plan, PLAN, 3);
  if (data.state) {
    const [x, y] = at(data.state.at), metre = width / (map.region[1] - map.region[0]);
    Object.assign(pen, { strokeStyle: TRACK, lineWidth: 2 }).beginPath();
    pen.arc(x, y, Math.max(2 * data.state.std * metre, 4), 0, 2 * Math.PI);
    pen.stroke();
  }
}

function drawErrors(errors) {
  const top = extent(errors.flatMap((row) => row.slice(1)))[1] * 1.05 || 1;
  const last = Math.max(extent(errors.map((row) => row[0]))[1], 10);
  const { line } = axes("errors", [0, last, 0, top], ["samples", "rms over the region"], false);
  line(errors.filter((row) => row[2] !== null).map((row) => [row[0], row[2]]), TRUTH, 2.5);
  line(errors, TRACK, 2.5);
}

function showNodes(nodes) {
  element("nodes").replaceChildren(...nodes.map((node) => {
    const row = document.createElement("tr"), level = LEVELS[node.level] ?? "error";
    const counts = Object.entries(node.values).filter(([key]) => !["ready", "pid"].includes(key));
    const figures = counts.map(([key, value]) => `${key}: ${value}`).join(" · ");
    for (const text of [node.name, level, node.message, figures]) row.insertCell().textContent = text;
    row.cells[1].className = level;
    return row;
  }));
}

function show(data) {
  const { map, state } = data;
  showNodes(data.nodes);
  element("status").textContent = state
    ? `${map?.samples_used ?? 0} samples · time ${state.time.toFixed(1)} s · position ` +
      `${state.at.map((v) => v.toFixed(1)).join(", ")} ± ${short(state.std)} m`
    : "Waiting for the first estimate";
  for (const key of document.querySelectorAll(".truth")) key.hidden = !data.true_track.length;
  if (!map) return;
  const units = map.value_units ? ` (${map.value_units})` : "";
  element("map-title").textContent = `Map of ${map.value_name}${units}`;
  element("std-title").textContent = `Standard deviation${units}`;
  element("error-title").textContent = `Error${units}`;
  drawGrid("mean", map, map.mean, FIELD, data);
  drawGrid("std", map, map.std, DOUBT, data);
  drawErrors(data.errors);
}

async function poll() {
  try {
    show(await (await fetch("state.json")).json());
    element("status").className = "";
  } catch {
    element("status").textContent = "No connection to the view node: what is shown is old";
    element("status").className = "stale";
  }
  setTimeout(poll, PERIOD_MS);
}

poll();
