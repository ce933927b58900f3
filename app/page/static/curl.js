// The request behind the view as a shell command, and the buttons that copy it and the link.

import { currentKey, urlOf } from "./api.js";
import { byId } from "./dom.js";

const CONFIRM_MS = 1500;

export function showCurl(requests) {
  const header = currentKey() ? ' -H "X-API-Key: $API_KEY"' : "";
  const quoted = (request) => `'${urlOf(request).replaceAll("'", "%27")}'`;
  byId("curl").textContent = requests.map((each) => `curl${header} ${quoted(each)}`).join("\n");
}

async function copy(text) {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    // Over plain HTTP there is no clipboard object, and only the older way works.
    const supply = (event) => {
      event.clipboardData.setData("text/plain", text);
      event.preventDefault();
    };
    document.addEventListener("copy", supply);
    const copied = document.execCommand("copy");
    document.removeEventListener("copy", supply);
    return copied;
  }
}

function copyOnClick(button, text) {
  const caption = button.textContent;
  button.addEventListener("click", async () => {
    button.textContent = (await copy(text())) ? "Copied" : "Not copied";
    setTimeout(() => (button.textContent = caption), CONFIRM_MS);
  });
}

export function enableCopying() {
  copyOnClick(byId("copy-curl"), () => byId("curl").textContent);
  copyOnClick(byId("copy-link"), () => location.origin + location.pathname + location.hash);
}
