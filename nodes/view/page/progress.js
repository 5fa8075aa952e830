// How far the survey is: the share that is covered, the gaps, and what is left of the mission.

import { element, setText } from "./dom.js";
import { MISSING, distance, plain, surface, timeSpan, withUnits } from "./format.js";

function surveyed({ share, covered, missed }) {
  if (share === null) return [surface(covered), "no area is set"];
  return [`${Math.floor(100 * share)}%`, `of ${surface(covered + missed)}`]; // 100% means all
}

function left(feed) {
  const { live, grid } = feed, planner = feed.valuesOf("planner");
  if (feed.isEnding) return ["Ended", ""];
  if (!planner) return live.has_planner || feed.node("planner") ? [MISSING, ""] : ["No end", "until it is stopped"];
  if (planner.finished === "true") return ["Finished", ""];
  const target = live.target_std && `± ${withUnits(plain(live.target_std), grid?.units)}`;
  if (!planner.metres_left) return target ? ["Open", `until ${target}`] : ["No end", "until it is stopped"];
  const time = timeSpan(Number(planner.seconds_left));
  return [distance(Number(planner.metres_left)), target ? `${time}, or at ${target}` : time];
}

export function showProgress(feed) {
  const coverage = feed.live?.coverage, nothing = [MISSING, ""];
  const count = coverage?.gap_count, figures = {
    surveyed: coverage ? surveyed(coverage) : nothing,
    gaps: !coverage ? nothing : count ? [String(count), surface(coverage.missed)] : ["None", ""],
    left: feed.live ? left(feed) : nothing,
  };
  for (const [id, [figure, detail]] of Object.entries(figures)) {
    setText(id, figure);
    setText(element(id).nextElementSibling, detail);
  }
}
