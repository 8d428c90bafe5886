// Requests to the daemon, and the token that they need.

const STORAGE_KEY = "voltyard-token";
const TIMEOUT_MS = 8000;
const dialog = document.querySelector("#unlock");
let token = localStorage.getItem(STORAGE_KEY) ?? "";
let pendingPrompt = null;

function storeToken(given) {
  token = given.trim();
  localStorage.setItem(STORAGE_KEY, token);
}

// The part after # never reaches a server or its log.
const linked = /^#token=([!-~]+)$/.exec(location.hash);
if (linked) {
  storeToken(linked[1]);
  history.replaceState(null, "", location.pathname);
}

function askForToken() {
  return (pendingPrompt ??= new Promise((resolve) => {
    const form = dialog.querySelector("form");
    form.reset();
    form.querySelector(".error").textContent = token ? "That token was not accepted." : "";
    dialog.returnValue = "";
    dialog.onclose = () => {
      if (dialog.returnValue === "save") storeToken(form.token.value);
      pendingPrompt = null;
      resolve(dialog.returnValue === "save");
    };
    dialog.showModal();
  }));
}

async function request(path, options = {}) {
  for (;;) {
    const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
    const response = await fetch(path, { ...options, headers, signal: AbortSignal.timeout(TIMEOUT_MS) });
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
