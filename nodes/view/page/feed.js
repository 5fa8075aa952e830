// Polls the view node, and fetches each large part only when its version changes.

import { Coverage } from "./coverage.js";
import { Grid } from "./grid.js";

const PERIOD_MS = 250; // between polls: a shorter period shows news sooner, with more requests
const POLL_TIMEOUT_MS = 4000; // a link that is slower than this counts as lost
const PART_TIMEOUT_MS = 60000; // longer lets a slow link finish a map, and retries a stuck one later
const PART_PATIENCE_MS = 8000; // shorter warns sooner of a part that does not come, and more on a slow link
const STALE = 3; // the level of a node that is silent

const json = (response) => response.json();
// Each part's path, in which {} stands for the channel's suffix, its reader, and its name for the operator.
const PARTS = {
  grid: ["/map{}.bin", async (response) => new Grid(await response.arrayBuffer()), "map"],
  coverage: ["/coverage.json", async (response) => new Coverage(await response.json()), "map"],
  track: ["/track.json", json, "track"],
  errors: ["/errors{}.json", json, "error plot"],
  frame: ["/frame.json", json, "origin"],
};

async function get(path, read, timeout) {
  const response = await fetch(`.${path}`, { signal: AbortSignal.timeout(timeout) });
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return read(response);
}

/** Has `live` and each of `PARTS`, null until they come. Calls `onChange` with any news. */
export class Feed {
  live = null;
  grid = null;
  coverage = null;
  track = null;
  errors = null;
  frame = null;
  isLost = false;
  #channelName = new URLSearchParams(location.search).get("channel");
  #channel = 0;
  #heard = 0;
  #versions = {};
  #loading = new Map(); // when each began
  #failed = new Set();
  #isPolling = false;
  #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
    this.#poll();
    setInterval(() => this.#poll(), PERIOD_MS);
    new Worker("tick.js").onmessage = () => this.#poll(); // or a hidden tab would miss the end
  }

  node(name) {
    return this.live?.nodes.find((node) => node.name === name);
  }

  /** Returns the values in a node's diagnostics, unless it is not known to be running. */
  valuesOf(name) {
    const node = this.node(name);
    return node && node.level !== STALE && !node.values.ended && !this.isLost ? node.values : null;
  }

  /** Whether the estimator has said its last word, after a clean end. */
  get hasEnded() {
    return this.node("estimator")?.values.ended === "true";
  }

  /** Whether it has ended, or is making the final map. */
  get isEnding() {
    return this.hasEnded || this.valuesOf("estimator")?.ending === "true";
  }

  get hasMapStopped() {
    return this.valuesOf("estimator")?.map_stopped === "true";
  }

  /** The names of the parts whose latest version has failed to come, or takes too long. */
  get unloaded() {
    const isLate = (name) => this.#failed.has(name) || Date.now() - this.#loading.get(name) > PART_PATIENCE_MS;
    return [...new Set(Object.keys(PARTS).filter(isLate).map((name) => PARTS[name][2]))];
  }

  /** Seconds since the last new state, which go on counting while the connection is lost. */
  get age() {
    return (this.live?.age ?? NaN) + Math.max(Date.now() - this.#heard, 0) / 1000;
  }

  get isStale() {
    return this.age > this.live?.stale_after && !this.isEnding;
  }

  /** The number of the channel that is shown. The address names it, so that a reload keeps it. */
  get channel() {
    return this.#channel;
  }

  set channel(number) {
    const name = this.live.channels.find(([each]) => each === number)[1];
    history.replaceState(null, "", `?${new URLSearchParams({ channel: name })}`);
    [this.#channel, this.#channelName] = [number, null];
    [this.grid, this.errors] = [null, null];
    this.#versions.grid = this.#versions.errors = null;
    for (const part of Object.keys(PARTS)) this.#update(part);
  }

  async #poll() {
    if (this.#isPolling) return;
    this.#isPolling = true;
    try {
      this.live = await get("/live.json", json, POLL_TIMEOUT_MS);
      [this.#heard, this.isLost] = [Date.now(), false];
      const asked = this.live.channels.find(([, name]) => name === this.#channelName);
      if (asked) this.channel = asked[0];
      for (const name of Object.keys(PARTS)) this.#update(name);
    } catch {
      this.isLost = true;
    }
    this.#isPolling = false;
    this.#onChange();
  }

  async #update(name) {
    const [pattern, read] = PARTS[name], channel = this.#channel;
    const path = pattern.replace("{}", channel ? `-${channel}` : ""), version = this.live.versions[path];
    if (version === this.#versions[name]) return this.#failed.delete(name);
    if (this.#loading.has(name)) return;
    this.#loading.set(name, Date.now());
    try {
      const part = version ? await get(path, read, PART_TIMEOUT_MS) : null;
      if (channel !== this.#channel) return;
      [this[name], this.#versions[name]] = [part, version];
      this.#failed.delete(name);
      this.#onChange();
    } catch {
      this.#failed.add(name); // the next poll tries again
    } finally {
      this.#loading.delete(name);
    }
  }
}
