// Everything from the daemon goes in as text nodes, so no file name or label can become markup.
"use strict";

const REFRESH_MS = 2000;
const COLOURS = ["#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#0072B2", "#D55E00"];
const byId = (id) => document.getElementById(id);
const percent = (share) => `${Math.round(100 * share)}%`;
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const clock = (moment) => new Date(moment).toLocaleTimeString();

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function showVerdict(problems) {
  byId("verdict").textContent = problems.length ? "● Needs attention" : "● Healthy";
  byId("verdict").className = problems.length ? "bad" : "good";
  byId("problems").replaceChildren(...problems.map((problem) => element("li", "", problem)));
}

function shareRow(share, total, colourOf) {
  const swatch = element("span", "swatch");
  swatch.style.background = colourOf(share);
  const name = element("span", "", `${share.model} `, element("small", "", share.device));
  return element("li", "", swatch, name, element("b", "", percent(share.images / total)));
}

function partRow(part) {
  const mark = element("span", part.problem ? "bad" : "good", part.problem ? "✗ " : "✓ ");
  return element("li", "", mark, `${part.name} `, element("small", "", part.detail || part.kind));
}

function resultCard(result) {
  const picture = element("div", "picture");
  const card = element("li", "", picture);
  card.id = `result-${result.id}`;
  if (result.error) {
    card.append(element("p", "bad", result.error));
  } else {
    const image = Object.assign(new Image(), { alt: "", src: `thumbnails/${result.id}` });
    image.onerror = () => image.remove();
    picture.append(image);
    card.append(
      element("p", "", element("b", "", result.label), ` ${percent(result.confidence)}`),
      element("small", "", result.model),
    );
  }
  const origin = element("small", "", result.source.split("/").pop());
  origin.title = result.source;
  const when = element("small", "", `${clock(result.time)} · ${result.source_name}`);
  if (result.late) when.prepend(element("span", "bad", "late · "));
  card.append(origin, when);
  return card;
}

function periodRow(period, colourOf) {
  const span = Math.max(1.05 * period.deadline_s, ...period.timeline.map((bar) => bar.end_s));
  const place = (node, start, end) => {
    Object.assign(node.style, { left: `${100 * start / span}%`, width: `${100 * (end - start) / span}%` });
    return node;
  };
  const devices = new Set(["edge", ...period.timeline.map((bar) => bar.device).sort()]);
  const lanes = [...devices].map((device) => {
    const bars = period.timeline.filter((bar) => bar.device === device).map((bar) => {
      const node = place(element("span", bar.ok ? "bar" : "failed"), bar.start_s, bar.end_s);
      if (bar.ok) node.style.background = colourOf(bar);
      node.title = `${bar.model}: ${bar.images} ${bar.ok ? "labelled" : "failed"}`;
      return node;
    });
    const deadline = place(element("span", "deadline"), period.deadline_s, period.deadline_s);
    return element("div", "lane", element("small", "", device), element("div", "work", ...bars, deadline));
  });
  const late = period.late || period.backlog;
  const used = `${period.makespan_s.toFixed(2)} of ${period.deadline_s} s${late ? ", late" : ""}`;
  const summary = element("div", "", `${counted(period.images, "image")} in `, element("span", late ? "bad" : "", used),
    element("br", ""), element("small", "", clock(1000 * period.time)));
  return element("li", "", summary, element("div", "", ...lanes));
}

function show(status) {
  const colourOf = ({ device, model }) => {
    const index = status.shares.findIndex((share) => share.device === device && share.model === model);
    return index < 0 ? "grey" : COLOURS[index % COLOURS.length];
  };
  const total = status.shares.reduce((sum, share) => sum + share.images, 0);
  showVerdict(status.problems);
  byId("on-time").textContent = status.on_time_rate === null ? "–" : percent(status.on_time_rate);
  byId("counted").textContent = `of the last ${counted(status.counted_periods, "period")}`;
  byId("backlog").textContent = status.backlog;
  byId("shares").replaceChildren(...status.shares.map((share) => shareRow(share, total, colourOf)));
  byId("parts").replaceChildren(...status.parts.map(partRow));
  // A card that is already there stays, so that its picture does not flicker.
  byId("recent").replaceChildren(...status.recent.map((r) => byId(`result-${r.id}`) ?? resultCard(r)));
  byId("periods").replaceChildren(...status.periods.map((period) => periodRow(period, colourOf)));
}

async function refresh() {
  try {
    // fetch() refuses a URL with a password in it, which a relative one could inherit.
    const url = new URL("status.json", location.origin + location.pathname);
    const reply = await fetch(url, { cache: "no-store", signal: AbortSignal.timeout(10000) });
    if (!reply.ok) throw new Error(reply.statusText);
    show(await reply.json());
  } catch {
    showVerdict(["The daemon does not answer; what follows is its last known state."]);
  }
  setTimeout(refreshWhenVisible, REFRESH_MS);
}

// A hidden tab gets no animation frames, and so costs the Pi nothing.
const refreshWhenVisible = () => requestAnimationFrame(refresh);
refresh();
