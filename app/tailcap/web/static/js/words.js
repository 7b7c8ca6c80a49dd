// The API's names as words for people.

const vocabulary = await (await fetch("ui/vocabulary.json")).json();
const [models, names, words] = ["models", "names", "words"].map((part) => new Map(Object.entries(vocabulary[part])));

export function label(name) {
  const text =
    names.get(name) ??
    name
      .split(/[_-]/)
      .map((word) => words.get(word) ?? word)
      .join(" ");
  return text.charAt(0).toUpperCase() + text.slice(1);
}

export const modelTitle = (model) => models.get(model) ?? label(model.split("/").at(-1));

export function uploadTitle(upload) {
  if (!upload.name) return `Unnamed ${upload.id.slice(-6)}`;
  return upload.version > 1 ? `${upload.name} (version ${upload.version})` : upload.name;
}
