// Starting up: learn about the map, with a key if one is needed, and hand over to the controller.

import { asProblem, get, Problem } from "./api.js";
import { run } from "./controller.js";
import { enableCopying } from "./curl.js";
import { byId } from "./dom.js";
import { askForKey, recallKey } from "./key.js";
import { hideProblem, showProblem } from "./problem.js";
import { describeMap } from "./words.js";

async function start() {
  hideProblem();
  const requests = [get({ path: "info" }), get({ path: "page/example" })];
  const replies = await Promise.all(requests).catch(asProblem);
  if (replies.code === "unauthorized") return askForKey(start);
  if (replies instanceof Problem) return showProblem(replies, { retry: start });

  const [info, example] = replies;
  byId("about").textContent = describeMap(info);
  document.body.classList.toggle("no-facilities", example.label === null);
  for (const id of ["question", "answer", "coverage", "tool", "fit", "request"])
    byId(id).hidden = false;
  run(info, example);
}

recallKey();
enableCopying();
start();
