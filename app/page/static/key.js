// Asking for an API key. It stays in this tab's session storage, and travels only in a header.

import { currentKey, useKey } from "./api.js";
import { byId } from "./dom.js";

const STORED_AS = `nearest-key:${new URL(".", location).pathname}`;

function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null; // Storage is turned off, so the key lasts until the page is reloaded.
  }
}

export function recallKey() {
  useKey(withStorage((storage) => storage.getItem(STORED_AS)) ?? "");
}

export function askForKey(then) {
  const [form, input] = [byId("key-form"), byId("key")];
  byId("key-help").textContent = currentKey()
    ? "The service did not accept that key."
    : "This service needs a key. It stays in this tab, and is never put in a link.";
  form.hidden = false;
  input.focus();
  form.onsubmit = async (event) => {
    event.preventDefault();
    useKey(input.value.trim());
    withStorage((storage) => storage.setItem(STORED_AS, currentKey()));
    form.reset();
    form.hidden = true;
    await then();
    if (form.hidden) byId("direction")?.querySelector(":checked")?.focus();
  };
}
