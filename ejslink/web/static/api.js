// The control API. The token is the part of the page's address after #, which no request carries.

// The server sends an event every second, so a longer silence means that the connection is lost.
const SILENCE_MS = 6000;

/** The server answered, and said no. */
export class Refusal extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const token = () => location.hash.slice(1);

/**
 * @param {string} method
 * @param {string} path
 * @param {RequestInit} [options]
 */
export async function request(method, path, options = {}) {
  const headers = { Authorization: `Bearer ${token()}` };
  const response = await fetch(`v1/${path}`, { method, headers, ...options }).catch(() => {
    throw new Error("There is no connection to ejslink.");
  });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({ error: response.statusText }));
  throw new Refusal(response.status, error);
}

/**
 * Pass each server-sent event to its handler, until the stream ends, falls silent or is stopped.
 * EventSource would be simpler, but it cannot send the token.
 * @param {Record<string, ((data: any) => void) | undefined>} handlers
 * @param {AbortController} stopper
 */
export async function listen(handlers, stopper) {
  const watch = () => setTimeout(() => stopper.abort(), SILENCE_MS);
  let watchdog = watch();
  try {
    const { body } = await request("GET", "events", { signal: stopper.signal });
    const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
    let unfinished = "";
    for (let chunk; (chunk = await reader?.read()) && !chunk.done; ) {
      clearTimeout(watchdog);
      watchdog = watch();
      const events = (unfinished + chunk.value).split("\n\n");
      unfinished = events.pop() ?? "";
      for (const event of events) {
        const [, name, data] = /^event: (\w+)\ndata: (.*)$/s.exec(event) ?? [];
        handlers[name]?.(JSON.parse(data));
      }
    }
  } finally {
    clearTimeout(watchdog);
    stopper.abort();
  }
}
