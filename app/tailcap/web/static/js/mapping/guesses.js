// What a dry run guessed. A guess enters the mapping only when it is confirmed.

import { h } from "../dom.js";
import { isRecord, present } from "../forms/values.js";
import { action } from "../parts/actions.js";
import { card } from "../parts/layout.js";

const ABOUT = "These come from the file's headers and cells. None is used until you confirm it.";
const isSame = (left, right) => JSON.stringify(left) === JSON.stringify(right);

/** `confirm(guesses)` is called with those that the user accepts. */
export function guessList(guesses, confirm) {
  function line(guess) {
    const button = action("Confirm", () => confirm([guess]));
    button.ariaLabel = `Confirm: ${guess.message}`;
    return h("div.guess", null, h("span", null, guess.message), button);
  }
  const all = guesses.length > 1 && action("Confirm all", () => confirm(guesses));
  return (
    guesses.length > 0 &&
    card("Guesses", h("p.note", null, ABOUT), guesses.map(line), all && h("div.toolbar", null, all))
  );
}

export function withGuesses(mapping, guesses) {
  const result = { ...mapping };
  for (const [field, value] of guesses.flatMap((each) => Object.entries(each.mapping))) {
    if (Array.isArray(value)) result[field] = [...(result[field] ?? []), ...value];
    else result[field] = isRecord(value) ? { ...result[field], ...value } : value;
  }
  return result;
}

/** The mapping without those entries of the guesses that were left as they were confirmed, and without their units. */
export function withoutGuesses(mapping, guesses) {
  const entries = (field) => guesses.flatMap((each) => Object.entries(each.mapping[field] ?? {}));
  const unchanged = (field) => entries(field).filter(([name, value]) => isSame(mapping[field]?.[name], value));
  const without = (field, dropped) =>
    present(Object.entries(mapping[field] ?? {}).filter(([name]) => !dropped.some(([each]) => each === name)));
  const keep = mapping.keep?.filter((test) => !entries("keep").some(([, each]) => each.column === test.column));
  const columns = without("columns", unchanged("columns"));
  const units = without("units", [...unchanged("units"), ...unchanged("columns")]);
  return present(Object.entries({ ...mapping, columns, units, keep: keep?.length ? keep : undefined })) ?? {};
}
