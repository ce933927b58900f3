// Starting up: learn about the map, with a key if one is needed, and hand over to the controller.

import { asProblem, Problem } from "./api.js";
import { run } from "./controller.js";
import { enableCopying } from "./curl.js";
import { byId } from "./dom.js";
import { askForKey, recallKey } from "./key.js";
import { hideProblem, showProblem } from "./problem.js";
import { loadServed } from "./served.js";
import { namedOracle } from "./state.js";

async function start() {
  hideProblem();
  const served = await loadServed(namedOracle()).catch(asProblem);
  if (served.code === "unauthorized") return askForKey(start);
  if (served instanceof Problem) return showProblem(served, { retry: start });

  for (const id of ["question", "answer", "coverage", "tool", "fit", "request"])
    byId(id).hidden = false;
  run(served);
}

recallKey();
enableCopying();
start();
