// Requests and the feed. URLs are relative, so the page also works behind a path prefix.

export class Refusal extends Error {
  constructor(problem, status) {
    super(problem.detail);
    Object.assign(this, { problem, status });
  }
}

export const WAIT = 10;

const token = () => sessionStorage.getItem("onda-token");
export const setToken = (value) => sessionStorage.setItem("onda-token", value);
export const streamPath = (name) => `streams/${encodeURIComponent(name)}`;

export async function request(path, options = {}) {
  const headers = { ...options.headers, ...(token() && { Authorization: `Bearer ${token()}` }) };
  const response = await fetch(path, { ...options, headers });
  if (!response.ok) {
    const problem = await response.json().catch(() => ({ detail: response.statusText }));
    throw new Refusal(problem, response.status);
  }
  return response.headers.get("content-type")?.includes("json") ? response.json() : response.text();
}

// It waits for the certificate that follows, so that nobody acts on the one before.
export const write = (stream, method, route, body, query = {}) =>
  request(`${streamPath(stream.name)}/${route}?${new URLSearchParams({ ...query, wait: WAIT })}`, { method, body: JSON.stringify(body) });

export const putSpec = (name, text, tag) => request(streamPath(name), { method: "PUT", body: text, headers: tag ? { "If-Match": tag } : {} });

export function openFeed(name, onDocument, onClose) {
  const url = new URL(`${streamPath(name)}/feed`, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  const socket = new WebSocket(url);
  socket.onopen = () => token() && socket.send(JSON.stringify({ token: token() }));
  socket.onmessage = (event) => onDocument(JSON.parse(event.data));
  socket.onclose = onClose;
  return () => {
    socket.onmessage = socket.onclose = null;
    socket.close();
  };
}

export const newKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");
