// Asks for an API key. It stands in for whichever page was wanted, so a shared link survives it.

import { get } from "../api.js";
import { fill, h } from "../dom.js";
import { field } from "../forms/objects.js";
import { whileBusy } from "../parts/actions.js";
import { failure, problems } from "../parts/notices.js";
import { refresh } from "../router.js";
import { currentKey, forgetKey, keepKey } from "../session.js";

const HINT = "An administrator makes one with `tailcap keys create NAME --role analyst`.";
const rejected = (message) => problems([{ message }]);

export function signInPage() {
  const errors = h("div", null, currentKey() && rejected("Your key is no longer valid."));
  forgetKey();
  const key = h("input", {
    type: "password",
    autocomplete: "current-password",
    required: true,
    autofocus: true,
    pattern: "\\s*[!-~]+\\s*",
  });
  const remember = h("input", { type: "checkbox" });
  const submit = h("button.primary", { type: "submit" }, "Sign in");

  async function signIn() {
    await get("/v1/runs", { limit: 1 }, { key: key.value.trim() });
    keepKey(key.value.trim(), remember.checked);
    refresh();
  }
  function onsubmit(event) {
    event.preventDefault();
    whileBusy(submit, signIn).catch((error) =>
      fill(
        errors,
        error.status === 401 ? rejected("The service does not know this key, or it was revoked.") : failure(error),
      ),
    );
  }
  return h(
    "form.card.sign-in",
    { onsubmit },
    h("h1", null, "Sign in"),
    field("API key", { element: key }, HINT),
    h("label.check", null, remember, "Remember it on this computer"),
    errors,
    submit,
  );
}
