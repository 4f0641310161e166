// Numbers, times and the daemon's messages as people read them.

const UNITS = [
  [86400, "day"],
  [3600, "hour"],
  [60, "minute"],
  [1, "second"],
];

export const percent = (share) => `${Math.round(100 * share)}%`;
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
// The marks around the name keep one in a right-to-left script from reordering its sentence.
const isolated = (name) => (/[\u0590-\u08ff]/.test(name) ? `\u2068${name}\u2069` : name);
export const quoted = (name) => `“${isolated(name)}”`;
export const fromTo = (before, after) => `${isolated(before)} → ${isolated(after)}`;
export const dotted = (...parts) => parts.filter(Boolean).map(isolated).join(" · ");
export const capital = (text) => text[0].toUpperCase() + text.slice(1);

export function sentence(text) {
  if (!text) return null;
  const begun = /^(amr2|go2rtc|\S*[_./:]\S)/.test(text) ? text : capital(text);
  return /[.…?!]$/.test(text) || text.includes("\n") ? begun : `${begun}.`;
}

export function duration(seconds) {
  const [size, unit] =
    UNITS.find(([each]) => seconds >= 2 * each || (seconds >= each && seconds % each === 0)) ?? UNITS[3];
  return counted(Math.max(0, Math.round(seconds / size)), unit);
}

export const ago = (seconds) => (seconds < 3 ? "just now" : `${duration(Math.round(seconds))} ago`);
export const clock = (moment) => new Date(moment).toLocaleTimeString([], { hour: "numeric", minute: "2-digit" });

// The time alone for today, and with its date otherwise.
export function moment(time) {
  const date = new Date(time);
  if (date.toDateString() === new Date().toDateString()) return clock(date);
  const year = date.getFullYear() === new Date().getFullYear() ? undefined : "numeric";
  return `${date.toLocaleDateString([], { day: "numeric", month: "short", year })}, ${clock(date)}`;
}
