// Files are fetched and then handed to the browser, since a plain link cannot carry the key.

import { request } from "./api.js";
import { h } from "./dom.js";

const URL_LIFETIME_MS = 60_000;

export async function download(path, query, name) {
  const response = await request("GET", path, { query });
  save(await response.blob(), name ?? response.headers.get("Content-Disposition").match(/filename="(.+)"/)[1]);
}

export function saveJson(value, name) {
  save(new Blob([JSON.stringify(value, null, 2)], { type: "application/json" }), name);
}

/** The tab is opened first, because a browser allows that only straight after a click. */
export async function openPage(path) {
  const tab = window.open();
  try {
    tab.location = URL.createObjectURL(await (await request("GET", path)).blob());
  } catch (error) {
    tab?.close();
    throw error;
  }
}

function save(blob, name) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), URL_LIFETIME_MS);
}
