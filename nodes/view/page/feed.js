// Polls the view node, and fetches each large part only when its version changes.

import { Grid } from "./grid.js";

const PERIOD_MS = 250; // between polls: a shorter period shows news sooner, with more requests
const POLL_TIMEOUT_MS = 4000; // a link that is slower than this counts as lost
const PART_TIMEOUT_MS = 60000; // longer lets a slow link finish a map, and retries a stuck one later

const json = (response) => response.json();
const PARTS = {
  grid: ["/map.bin", async (response) => new Grid(await response.arrayBuffer())],
  track: ["/track.json", json],
  errors: ["/errors.json", json],
  frame: ["/frame.json", json],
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
  track = null;
  errors = null;
  frame = null;
  isLost = false;
  #heard = 0;
  #versions = {};
  #loading = new Set();
  #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
    this.#poll();
  }

  /** Seconds since the last new state, which go on counting while the connection is lost. */
  get age() {
    return (this.live?.age ?? NaN) + Math.max(Date.now() - this.#heard, 0) / 1000;
  }

  get isStale() {
    return this.age > this.live?.stale_after;
  }

  async #poll() {
    try {
      this.live = await get("/live.json", json, POLL_TIMEOUT_MS);
      [this.#heard, this.isLost] = [Date.now(), false];
      for (const name of Object.keys(PARTS)) this.#update(name);
    } catch {
      this.isLost = true;
    }
    setTimeout(() => this.#poll(), PERIOD_MS);
    this.#onChange();
  }

  async #update(name) {
    const [path, read] = PARTS[name], version = this.live.versions[path];
    if (version === this.#versions[name] || this.#loading.has(name)) return;
    this.#loading.add(name);
    try {
      this[name] = version ? await get(path, read, PART_TIMEOUT_MS) : null;
      this.#versions[name] = version;
      this.#onChange();
    } catch {
      // The next poll tries again.
    } finally {
      this.#loading.delete(name);
    }
  }
}
