// Calls the public API of the node that served the page. Paths are relative, so a
// proxy may put the node under a prefix.

import {fieldsOf, partsOf} from "./json.js";

/**
 * @template T
 * @typedef {import("./types.js").Answered<T>} Answered
 */

/** How long a node may take to answer, beyond any wait that was asked for. */
const patienceMs = 20000;

/** A call that failed. Its status is 0 when no answer came. */
export class Failure extends Error {
  /**
   * @param {number} status
   * @param {string} code
   * @param {string} message
   * @param {Record<string, unknown>} [detail]
   */
  constructor(status, code, message, detail = {}) {
    super(message);
    this.status = status;
    this.code = code;
    this.detail = detail;
  }
}

/**
 * Returns what was caught if it is a Failure. Anything else is a bug, and is thrown on.
 * @param {unknown} caught
 */
export function failureOf(caught) {
  if (caught instanceof Failure) {
    return caught;
  }
  throw caught;
}

/**
 * A value kept in the browser's storage or, where that is forbidden, until the page is left.
 * @param {"sessionStorage" | "localStorage"} where
 * @param {string} name
 */
export function stored(where, name) {
  let value = "";
  /** @param {(storage: Storage) => unknown} action */
  const attempt = action => {
    try {
      action(window[where]);
    } catch {
      // The variable stands in for it.
    }
  };
  attempt(storage => (value = storage.getItem(name) || ""));
  return {
    get: () => value,
    /** @param {string} next */
    set(next) {
      value = next;
      attempt(storage => next ? storage.setItem(name, next) : storage.removeItem(name));
    },
  };
}

export const key = stored("sessionStorage", "topicmesh.key");

/**
 * @typedef {object} Options
 * @property {string | object} [body] a string is sent as it is
 * @property {AbortSignal} [signal]
 * @property {number} [waitMs] how long the server was asked to wait
 */

/**
 * @param {string} method
 * @param {string} path below /v0/
 * @param {Options} options
 */
async function exchange(method, path, {body, signal, waitMs = 0}) {
  /** @type {Record<string, string>} */
  const headers = {Accept: "application/json"};
  if (body !== undefined) {
    headers["Content-Type"] = "application/json";
  }
  if (key.get()) {
    // A header is bytes, and the server compares those of UTF-8.
    headers.Authorization = "Bearer " + String.fromCharCode(...new TextEncoder().encode(key.get()));
  }
  const attempt = new AbortController();
  const abort = () => attempt.abort();
  const timer = setTimeout(abort, signal && signal.aborted ? 0 : waitMs + patienceMs);
  if (signal) {
    signal.addEventListener("abort", abort);
  }
  try {
    const response = await fetch("v0/" + path, {
      method, headers, signal: attempt.signal, cache: "no-store", body: typeof body === "object" ? JSON.stringify(body) : body,
    });
    return {response, text: await response.text()};
  } catch {
    throw new Failure(0, "unreachable", attempt.signal.aborted ? "it took too long to answer" : "the connection failed");
  } finally {
    clearTimeout(timer);
    if (signal) {
      signal.removeEventListener("abort", abort);
    }
  }
}

/**
 * @param {{response: Response, text: string}} answer
 * @returns {Answered<any>}
 */
function decode({response, text}) {
  let value;
  try {
    value = JSON.parse(text);
  } catch {
    value = null;
  }
  if (value && value.error && value.error.code) {
    throw new Failure(response.status, value.error.code, value.error.message, value.error.detail);
  }
  if (!value || !response.ok) {
    throw new Failure(0, "unreachable", `something else, perhaps a proxy, answered with status ${response.status}`);
  }
  return {...value, answeredBy: response.headers.get("X-Topics-Node") || ""};
}

/**
 * Makes a call, and throws a Failure unless it succeeds.
 * @param {string} method
 * @param {string} path below /v0/
 * @param {Options} [options]
 */
export async function call(method, path, options = {}) {
  return decode(await exchange(method, path, options));
}

/** @param {string} name */
export const topicPath = name => "topics/" + encodeURIComponent(name);

/** @param {string} name */
export const routerPath = name => "routers/" + encodeURIComponent(name);

/**
 * Creates a topic or a router. A plain PUT would change one that exists.
 * @param {string} path
 * @param {object} body
 */
export async function create(path, body) {
  try {
    await call("GET", path + "?touch=false");
  } catch (caught) {
    if (failureOf(caught).status !== 404) {
      throw caught;
    }
    return call("PUT", path, {body});
  }
  throw new Failure(409, "exists", "that name is taken");
}

/**
 * Reads records, and leaves their data and meta as text.
 * @param {string} topic
 * @param {{from_seq?: number, cursor?: string, limit: number, max_batch_bytes?: number, wait_ms?: number}} request
 * @param {AbortSignal} signal
 * @returns {Promise<import("./types.js").Batch>}
 */
export async function read(topic, request, signal) {
  const body = {...request, include_tags: true, include_origin: true};
  const answer = await exchange("POST", topicPath(topic) + "/diff", {body, signal, waitMs: request.wait_ms});
  const batch = decode(answer);
  partsOf(fieldsOf(answer.text).get("records") || "[]").forEach((text, i) => {
    const fields = fieldsOf(text);
    Object.assign(batch.records[i], {data: fields.get("data"), meta: fields.get("meta")});
  });
  return batch;
}
