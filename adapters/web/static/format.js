// Numbers and times as the depot reads them, whatever zone the browser is in.

export const site = { timezone: "UTC", currency: "EUR", now: 0 };

export const seconds = (iso) => Date.parse(iso) / 1000;
export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
export const kw = (value) => `${Math.round(Math.abs(value)).toLocaleString("en")} kW`;
export const percent = (share) => `${Math.round(100 * share)}%`;
export const width = (share) => `${100 * Math.min(Math.max(share, 0), 1)}%`;
export const trucks = (count) => `${count} truck${count === 1 ? "" : "s"}`;

export function money(amount, digits = Math.abs(amount) < 100 ? 2 : 0) {
  const options = { style: "currency", currency: site.currency, minimumFractionDigits: digits, maximumFractionDigits: digits };
  return amount.toLocaleString("en", options);
}

const formats = new Map();

export function local(moment, parts) {
  const key = site.timezone + JSON.stringify(parts);
  if (!formats.has(key)) formats.set(key, new Intl.DateTimeFormat("en-GB", { timeZone: site.timezone, hourCycle: "h23", ...parts }));
  return formats.get(key).format(1000 * moment);
}

export const HOUR_AND_MINUTE = { hour: "2-digit", minute: "2-digit" };

export function clock(moment) {
  const soon = moment > site.now && moment < site.now + 16 * 3600, today = local(moment, {}) === local(site.now, {});
  const day = Math.abs(moment - site.now) > 6 * 86400 ? { day: "numeric", month: "short" } : { weekday: "short" };
  return local(moment, soon || today ? HOUR_AND_MINUTE : { ...day, ...HOUR_AND_MINUTE });
}

export function element(tag, text = "") {
  return Object.assign(document.createElement(tag), { textContent: text });
}
