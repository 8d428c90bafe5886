// Requests to the daemon, and the token that they need.

const KEY = "voltyard-token";
const PATIENCE_MS = 8000;
const dialog = document.querySelector("#unlock");
let token = localStorage.getItem(KEY) ?? "";
let asking = null;

function keep(given) {
  token = given.trim();
  localStorage.setItem(KEY, token);
}

// The part after # never reaches a server or its log.
const linked = /^#token=([!-~]+)$/.exec(location.hash);
if (linked) {
  keep(linked[1]);
  history.replaceState(null, "", location.pathname);
}

function askForToken() {
  return (asking ??= new Promise((resolve) => {
    const form = dialog.querySelector("form");
    form.reset();
    form.querySelector(".error").textContent = token ? "That token was not accepted." : "";
    dialog.returnValue = "";
    dialog.onclose = () => {
      if (dialog.returnValue === "save") keep(form.token.value);
      asking = null;
      resolve(dialog.returnValue === "save");
    };
    dialog.showModal();
  }));
}

async function request(path, options = {}) {
  for (;;) {
    const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
    const response = await fetch(path, { ...options, headers, signal: AbortSignal.timeout(PATIENCE_MS) });
    if (response.ok) return response;
    if (response.status !== 401 || !(await askForToken())) throw new Error((await response.json()).error);
  }
}

export const readState = async () => (await request("api/v1/state")).json();

function post(path, body) {
  const headers = { "Content-Type": "application/json" };
  return request(path, { method: "POST", headers, body: JSON.stringify(body) });
}

export const override = (change) => post("api/v1/overrides", change);
export const correctPeak = (peak_kw) => post("api/v1/peak", { peak_kw });
