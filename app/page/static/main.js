// Starting up: learn about the map, with a key if one is needed, and hand over to the controller.

import { asProblem, Problem } from "./api.js";
import { run } from "./controller.js";
import { enableCopying } from "./curl.js";
import { byId, ignoreRepeatedPresses, setLoading } from "./dom.js";
import { askForKey, recallKey } from "./key.js";
import { hideProblem, showProblem } from "./problem.js";
import { loadServed } from "./served.js";
import { namedOracle } from "./state.js";

async function start() {
  hideProblem("oracle");
  setLoading("panel", true);
  const served = await loadServed(namedOracle()).catch(asProblem);
  setLoading("panel", false);
  if (served.code === "unauthorized") return askForKey(start);
  if (served instanceof Problem) return showProblem("oracle", served, { retry: start });

  for (const id of ["question", "answer", "coverage", "tool", "fit", "request"])
    byId(id).hidden = false;
  run(served);
}

recallKey();
ignoreRepeatedPresses(byId("panel"));
enableCopying();
start();
