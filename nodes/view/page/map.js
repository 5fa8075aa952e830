// The map's panel: its controls, and what they have chosen.

import { Camera } from "./camera.js";
import { drawChart } from "./chart.js";
import { element, make, setChildren, setText } from "./dom.js";
import { titled } from "./format.js";
import { watchGestures } from "./gestures.js";
import { laneOf } from "./helm.js";
import { showColourBar, showScaleBar } from "./legend.js";
import { showReadout } from "./readout.js";

const BUTTON_ZOOM = 2;
const MARKER_REACH = 20; // pixels within which a tap removes the marker

function linesOf(feed) {
  const { live, grid, track } = feed, outline = live?.boundary ?? grid?.corners ?? [];
  return {
    boundary: [...outline, outline[0]],
    holes: (live?.holes ?? []).map((hole) => [...hole, hole[0]]),
    track: [...(track ?? []), ...(live?.tail ?? [])],
    truth: live?.true_track ?? [],
    plan: live?.plan ?? [],
    lane: laneOf(feed),
    gaps: live?.coverage?.covered ? live.coverage.gaps : [],
  };
}

function showChannels(feed) {
  const list = element("channel"), channels = feed.live?.channels ?? [];
  list.hidden = channels.length < 2;
  setChildren(list, channels, () => make("option"), (option, [number, name]) => {
    setText(option, name);
    if (option.value !== String(number)) option.value = number;
  });
  if (list.value !== String(feed.channel)) list.value = feed.channel;
  list.oninput = () => (feed.channel = Number(list.value));
}

export class MapPanel {
  #camera = new Camera();
  #canvas = element("chart");
  #layerButtons = document.querySelectorAll("[data-layer]");
  #layer = "mean";
  #cursor = null; // a screen point
  #marker = null; // a place

  /** Calls `onChange` when the operator has changed what should be shown. */
  constructor(onChange) {
    const camera = this.#camera;
    const changing = (action) => (...values) => {
      action(...values);
      onChange();
    };
    watchGestures(this.#canvas, {
      pan: changing((shift) => camera.pan(shift)),
      zoom: changing((factor, about) => camera.zoom(factor, about)),
      pinch: changing((factor, about, shift) => {
        camera.zoom(factor, about);
        if (camera.mode !== "follow") camera.pan(shift);
      }),
      hover: changing((point) => ([this.#cursor, this.#marker] = [point, null])),
      tap: changing((point) => this.#mark(point)),
    });
    const clicks = {
      "zoom-in": () => camera.zoom(BUTTON_ZOOM),
      "zoom-out": () => camera.zoom(1 / BUTTON_ZOOM),
      fit: () => (camera.mode = "fit"),
      follow: () => (camera.mode = camera.mode === "follow" ? "free" : "follow"),
    };
    for (const [id, action] of Object.entries(clicks)) element(id).onclick = changing(action);
    for (const button of this.#layerButtons) {
      button.onclick = changing(() => (this.#layer = button.dataset.layer));
    }
    element("map").onchange = onChange;
    new ResizeObserver(onChange).observe(this.#canvas);
  }

  show(feed) {
    const { live, grid } = feed, camera = this.#camera, layer = this.#layer, lines = linesOf(feed);
    this.#showControls(feed);
    showChannels(feed);
    showColourBar(grid?.painted(layer)?.scale);
    const { width, height } = this.#canvas.getBoundingClientRect();
    camera.aim([width, height], [grid?.corners ?? [], lines.boundary, lines.track], live?.state?.at);
    for (const box of document.querySelectorAll(".key input:not(:checked)")) delete lines[box.name];
    if (!lines.boundary) delete lines.holes;
    const coverage = lines.gaps && feed.coverage, isAwaited = lines.gaps && live?.coverage && !coverage;
    const shown = { grid: isAwaited ? null : grid, layer, coverage, lines };
    drawChart(this.#canvas, camera, { ...shown, state: live?.state, marker: this.#marker });
    showScaleBar(camera.scale);
    showReadout(camera, this.#cursor ? camera.toPlace(this.#cursor) : this.#marker, feed);
  }

  #mark(point) {
    const offset = this.#marker && this.#camera.toScreen(this.#marker).map((v, k) => v - point[k]);
    const isOnMarker = offset && Math.hypot(...offset) < MARKER_REACH;
    [this.#cursor, this.#marker] = [null, isOnMarker ? null : this.#camera.toPlace(point)];
  }

  #showControls(feed) {
    const { live, grid } = feed;
    const press = (button, isPressed) => button.setAttribute("aria-pressed", isPressed);
    for (const button of this.#layerButtons) press(button, button.dataset.layer === this.#layer);
    for (const mode of ["fit", "follow"]) press(element(mode), this.#camera.mode === mode);
    const subject = this.#layer === "mean" ? "Map" : "Standard deviation";
    setText("map-title", grid ? titled(`${subject} of ${grid.name}`, grid.units) : "Waiting for a map");
    element("provisional").hidden = typeof live?.provisional !== "string";
    setText("provisional-why", live?.provisional ? `(${live.provisional})` : "");
    setText("outline-name", live?.boundary ? "Boundary" : "Region");
    element("truth-key").hidden = !live?.true_track.length;
    element("plan-key").hidden = !live?.has_planner && !live?.plan.length;
    element("lane-key").hidden = !laneOf(feed);
    element("hole-key").hidden = !live?.holes.length;
    this.#canvas.classList.toggle("fitted", this.#camera.mode === "fit");
  }
}
