// Calls the service.

import { currentKey } from "./session.js";

/** Carries an RFC 9457 problem document. */
class ApiError extends Error {
  constructor(problem) {
    super(problem.detail);
    this.status = problem.status;
    this.problem = problem;
  }
}

export function withQuery(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

/** A tag for paths, which keeps an id from a link within its own segment. */
export const at = (parts, ...ids) => String.raw({ raw: parts }, ...ids.map(encodeURIComponent));

/** `path` is resolved against the page's own address, so that a proxy may serve both under a prefix. */
export async function request(method, path, { query, json, body, headers, signal, key = currentKey() } = {}) {
  const sent = { ...headers };
  if (key) sent.Authorization = `Bearer ${key}`;
  if (json !== undefined) sent["Content-Type"] = "application/json";
  const options = { method, headers: sent, body: body ?? JSON.stringify(json), signal };
  const response = await fetch(`.${withQuery(path, query)}`, options).catch((error) => {
    throw signal?.aborted ? error : failure(0, "The service cannot be reached. Check that it is running.");
  });
  if (response.ok) return response;
  const isProblem = response.headers.get("Content-Type") === "application/problem+json";
  throw isProblem ? new ApiError(await response.json()) : failure(response.status, `The response was HTTP ${response.status}.`);
}

export const get = async (path, query, options) => (await request("GET", path, { query, ...options })).json();
export const post = async (path, options) => (await request("POST", path, options)).json();

/** Fetches once for the life of the page, but tries again after a failure. */
export function once(load) {
  let loading;
  return () =>
    (loading ??= load().catch((error) => {
      loading = undefined;
      throw error;
    }));
}

const failure = (status, message) => new ApiError({ status, detail: message, errors: [{ message }], error_count: 1 });
