// Logging in and out. The daemon wants a key from this page's storage as well as its cookie.

const STORED_KEY = `wpl key ${location.pathname}`;

/**
 * Returns the URL of something that needs a login.
 * @param {string} path
 * @param {Record<string, string>} [query]
 */
export function privateUrl(path, query = {}) {
  const key = localStorage.getItem(STORED_KEY) ?? "";
  return new URL(`${path}?${new URLSearchParams({ ...query, key })}`, location.href);
}

/** @returns {Promise<User | null>} */
export async function currentUser() {
  if (!localStorage.getItem(STORED_KEY)) return null;
  const response = await fetch(privateUrl("session"));
  return response.status === 401 ? null : (await checked(response)).json();
}

/** @param {{ token: string } | { name: string, password: string }} credentials */
export async function logIn(credentials) {
  const response = await fetch("session", {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(credentials),
  });
  localStorage.setItem(STORED_KEY, (await (await checked(response)).json()).key);
}

export async function logOut() {
  try {
    await fetch(privateUrl("session"), { method: "DELETE" });
  } finally {
    localStorage.removeItem(STORED_KEY);
  }
}

/** @param {Response} response */
async function checked(response) {
  if (!response.ok) throw new Error(await response.text());
  return response;
}
