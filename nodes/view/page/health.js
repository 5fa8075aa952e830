// Whether what is shown can be trusted: the connection, the data's age, each node's health, and the end.

import { element, make, setChildren, setText } from "./dom.js";
import { duration, sentence } from "./format.js";

const LEVELS = ["ok", "warning", "error", "stale"];
const UNSHOWN = [
  "ready", "pid", "worker_pid", "sample", "simulated", "provisional", "map_age", "map_stopped",
  "began", "ending", "ended", "lane", "metres_left", "seconds_left",
];

/** Returns a node's level, and what to say of it. */
function conditionOf(node, feed) {
  const level = LEVELS[node.level] ?? "error", hasEnded = node.values.ended === "true";
  if (feed.isLost && !feed.hasEnded) return ["unknown", "unknown"];
  if (hasEnded && level === "ok" && node.name !== "estimator") return ["ended", "ended"];
  if (feed.isLost && !hasEnded && level !== "stale") return ["unknown", node.name === "view" ? "ended" : "unknown"];
  return [level, ["warning", "error"].includes(level) ? `${level}: ${node.message}` : node.message];
}

/** Returns the level and the text of the bar under the title. */
function alertOf(feed) {
  const estimator = feed.node("estimator");
  if (feed.isEnding && feed.unloaded.includes("map")) {
    return ["warning", `${sentence(estimator.message)} The page shows an older map.`];
  }
  if (feed.isEnding) return [LEVELS[estimator.level], sentence(estimator.message)];
  if (feed.isLost) return ["error", "No connection to the view node. What is shown is old."];
  if (feed.isStale) return ["error", "Stale data: the estimator has sent no new state."];
  if (feed.hasMapStopped) return ["warning", "The map has stopped. It lacks the latest samples."];
  if (feed.unloaded.length) return ["warning", `Cannot load the latest ${feed.unloaded.join(" or ")}.`];
  return ["ok", ""];
}

function verdictOf(feed, levels) {
  const count = (level) => levels.filter((each) => each === level).length;
  const counted = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;
  if (feed.isLost && !feed.hasEnded) return ["error", "No connection"];
  if (count("error")) return ["error", counted(count("error"), "error")];
  if (count("stale")) return ["error", `${counted(count("stale"), "node")} silent`];
  if (feed.isStale) return ["error", `No data for ${duration(feed.age)}`];
  if (feed.hasMapStopped) return ["warning", "Map stopped"];
  if (feed.unloaded.length) return ["warning", "Page out of date"];
  if (count("warning")) return ["warning", counted(count("warning"), "warning")];
  if (feed.isEnding) return ["ok", feed.hasEnded ? "Ended" : "Ending"];
  if (!feed.live?.state) return ["warning", "Waiting for the first estimate"];
  if (!feed.grid) return ["warning", "Waiting for a map"];
  return ["ok", "All OK"];
}

export function showHealth(feed) {
  const nodes = (feed.live?.nodes ?? []).map((node) => [node, ...conditionOf(node, feed)]);
  const [alertLevel, alert] = alertOf(feed), [level, verdict] = verdictOf(feed, nodes.map(([, each]) => each));
  const isSimulated = Boolean(feed.live?.simulated), isOld = feed.isStale || (feed.isLost && !feed.hasEnded);
  element("simulated").hidden = !isSimulated;
  Object.assign(element("alert"), { hidden: !alert, className: alertLevel });
  setText("alert", alert);
  document.body.classList.toggle("old", isOld);
  document.body.classList.toggle("faded", isOld || feed.hasMapStopped || feed.unloaded.includes("map"));
  document.title = `${isSimulated ? "SIMULATED · " : ""}online-wiener`;
  element("verdict").className = level;
  setText("verdict", verdict);

  setChildren(element("nodes"), nodes, () => make("li", "b", "span"), (row, [node, level, said]) => {
    row.className = level;
    row.classList.toggle("quiet", ["running", "ended", "unknown"].includes(said));
    setText(row.firstChild, node.name);
    setText(row.lastChild, said);
  });
  setChildren(element("counts"), nodes, () => make("div", "dt", "dd"), (row, [node]) => {
    const counts = Object.entries(node.values).filter(([key]) => !UNSHOWN.includes(key));
    row.hidden = !counts.length;
    setText(row.firstChild, node.name);
    setText(row.lastChild, counts.map(([key, value]) => `${key}: ${value}`).join(" · "));
  });
}
