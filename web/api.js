// The public API, with the login. That is kept in memory alone.

/** @type {{ authorization: string | null, user: string | null, role: string, has_users: boolean }} */
export const session = { authorization: null, user: null, role: "nobody", has_users: false };

/** @param {"operator" | "engineer"} role */
export const may = (role) => session.role === role || session.role === "engineer";

/** @param {string} path @param {RequestInit} [options] */
export async function request(path, options = {}) {
  /** @type {Record<string, string>} */
  const headers = { "X-Requested-With": "fetch" };
  if (session.authorization) headers.Authorization = session.authorization;
  const response = await fetch(`api/v1/${path}`, { cache: "no-store", headers, ...options });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({ detail: response.statusText }));
  throw Object.assign(new Error(problem.detail), { status: response.status });
}

/** An integer that a double cannot hold stays exact. @param {string} text */
export const parse = (text) =>
  JSON.parse(text, (_, value, /** @type {any} */ context = {}) =>
    Number.isInteger(value) && !Number.isSafeInteger(value) && /^-?\d+$/.test(context.source)
      ? BigInt(context.source)
      : value,
  );

/** Leaves out what is undefined. @param {Record<string, string | number | boolean | undefined>} parameters */
export const query = (parameters) =>
  new URLSearchParams(
    Object.entries(parameters).flatMap(([key, value]) => (value === undefined ? [] : [[key, `${value}`]])),
  );

/** @param {string} path @param {Parameters<typeof query>[0]} [parameters] */
export async function get(path, parameters = {}) {
  return parse(await (await request(`${path}?${query(parameters)}`)).text());
}

/** @param {string} path @param {object} [body] */
export async function post(path, body) {
  return parse(await (await request(path, { method: "POST", body: JSON.stringify(body) })).text());
}

/** @param {string} name @returns {Promise<Reading>} */
export const variable = (name) => get(`variables/${encodeURIComponent(name)}`);

/** @param {Parameters<typeof query>[0]} filter @returns {Promise<Reading[]>} */
export const variables = async (filter) => (await get("variables", filter)).variables;

/**
 * Does `work` now and then about every second, or less often if it is slow. What it returns does it again at once.
 * @param {AbortSignal} signal @param {() => Promise<unknown>} work
 */
export function poll(signal, work) {
  let [timer, running] = [0, Promise.resolve()];
  const once = async () => {
    clearTimeout(timer);
    if (signal.aborted) return;
    const start = performance.now();
    // The stream tells of a lost connection.
    await work().catch((error) => error.status || error instanceof TypeError || reportError(error));
    timer = setTimeout(now, Math.min(5000, Math.max(1000, 5 * (performance.now() - start))));
  };
  // In turn, so that an older answer cannot come after a newer one.
  const now = () => {
    running = running.then(once);
    return running;
  };
  now();
  return now;
}
