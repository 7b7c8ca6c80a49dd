// Shows the page that the address names.

import { fill, h } from "./dom.js";
import { homePage } from "./pages/home.js";
import { importPage } from "./pages/import.js";
import { modelPage } from "./pages/model.js";
import { modelsPage } from "./pages/models.js";
import { runPage } from "./pages/run.js";
import { runsPage } from "./pages/runs.js";
import { signInPage } from "./pages/sign-in.js";
import { uploadPage } from "./pages/upload.js";
import { uploadsPage } from "./pages/uploads.js";
import { empty, heading, loading } from "./parts/layout.js";
import { failure } from "./parts/notices.js";
import { watchWarming } from "./parts/warming.js";
import { place, refresh } from "./router.js";
import { currentKey, forgetKey } from "./session.js";

const ROUTES = [
  [/^\/$/, homePage],
  [/^\/(portfolio|dataset)s$/, uploadsPage],
  [/^\/(portfolio|dataset)s\/new$/, importPage],
  [/^\/(portfolio|dataset)s\/([\w-]+)$/, uploadPage],
  [/^\/models$/, modelsPage],
  [/^\/models\/([\w/-]+)$/, modelPage],
  [/^\/runs$/, runsPage],
  [/^\/runs\/([\w-]+)$/, runPage],
];
const main = document.querySelector("main");
const signOut = document.getElementById("sign-out");
let visit;

async function show() {
  const isFirst = !visit;
  visit?.abort();
  const { signal } = (visit = new AbortController());
  const { path, query } = place();
  markNavigation(path);
  fill(main, loading());
  const page = await content(path, { query, signal }).catch(errorPage);
  if (signal.aborted) return;
  fill(main, page);
  signOut.hidden = !currentKey();
  document.title = `${main.querySelector("h1").textContent} · Tailcap`;
  scrollTo(0, 0);
  (main.querySelector("[autofocus]") ?? (isFirst ? null : main))?.focus({ preventScroll: true });
}

async function content(path, context) {
  const [pattern, page] = ROUTES.find(([pattern]) => pattern.test(path)) ?? [];
  if (page) return page(context, ...path.match(pattern).slice(1));
  return [heading("No such page"), empty("This address leads nowhere.", h("a.button", { href: "#/" }, "Overview"))];
}

function errorPage(error) {
  if (error.status === 401) return signInPage();
  const again = h("button", { type: "button", onclick: refresh }, "Try again");
  return [
    heading(error.status === 404 ? "Not found" : "This page cannot be shown", { actions: again }),
    failure(error),
  ];
}

function markNavigation(path) {
  const links = [...document.querySelectorAll(".rail nav a")];
  const current = links.findLast((each) => `#${path}` === each.hash || `#${path}`.startsWith(`${each.hash}/`));
  for (const each of links) each.ariaCurrent = each === current ? "page" : null;
}

signOut.addEventListener("click", () => {
  forgetKey();
  refresh();
});
document.getElementById("skip").addEventListener("click", () => main.focus());
// A file that misses the drop zone must not take the browser away from the page.
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => event.preventDefault());
addEventListener("hashchange", show);
show();
watchWarming(document.getElementById("warming"));
