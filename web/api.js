// The public API, with the login. That is kept in memory alone.

export const session = { authorization: null, user: null, role: "nobody", has_users: false };

export const may = (role) => ["operator", "engineer"].indexOf(session.role) >= ["operator", "engineer"].indexOf(role);

export async function request(path, options = {}) {
  const headers = { "X-Requested-With": "fetch" };
  if (session.authorization) headers.Authorization = session.authorization;
  const response = await fetch(`api/v1/${path}`, { cache: "no-store", headers, ...options });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({ detail: response.statusText }));
  throw Object.assign(new Error(problem.detail), { status: response.status });
}

// An integer that a double cannot hold stays exact.
export const parse = (text) =>
  JSON.parse(text, (_, value, context) =>
    Number.isInteger(value) && !Number.isSafeInteger(value) && /^-?\d+$/.test(context?.source)
      ? BigInt(context.source)
      : value,
  );

export async function get(path, parameters = {}) {
  return parse(await (await request(`${path}?${new URLSearchParams(parameters)}`)).text());
}

export const variable = (name) => get(`variables/${encodeURIComponent(name)}`);

export async function search(text, limit) {
  return await get("variables", { search: text, limit });
}
