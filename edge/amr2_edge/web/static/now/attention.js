// What needs the user, each with what to do about it.
import { tell, tellUndone } from "../core/actions.js";
import { post, reload } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { linkTo } from "../core/route.js";
import { state } from "../core/state.js";
import { counted, duration, moment, quoted, sentence } from "../core/text.js";
import { Action, Banner, Button, Link } from "../parts/controls.js";
import { isStuck } from "../parts/liveness.js";

const MOST_ALERTS_IN_FULL = 2;
const SIGHT = {
  covered: ["sees only black", "Check whether the lens is covered."],
  blinded: ["sees only white", "Check whether a lamp or the sun blinds the lens."],
  blank: ["sends a blank picture", "Check whether the lens is covered, or the camera has no signal."],
  "turned away": [
    "does not show the scene that was taught",
    "Turn the camera back. If the new view is meant, accept it and draw the boxes again.",
  ],
  misted: ["sends a blurred picture", "Wipe the lens, or check its focus."],
  hidden: ["is partly hidden", "Look for a leaf, a web or drops of water on the lens. Its other boxes go on."],
  damaged: ["sends damaged pictures", "They are smeared or cut short. Check its connection, or lower its resolution."],
  moved: ["has been bumped", "Its boxes no longer fit the picture. Move them with it, or turn the camera back."],
};
const MAY_BE_MEANT = ["turned away", "misted", "hidden", "damaged"];
const KINDS = { source: "Source", server: "Server", output: "Output", alert: "Alert", task: "Task" };

const change = (path, json) => post(path, json).finally(() => reload("scene", "status"));

function sightOf({ id, name, revision, cause, shift }) {
  const action = (text, path, done, look) =>
    Action(
      text,
      `sight ${id}`,
      async () => {
        const { undo } = await change(path, { source: id, revision });
        tell(done, undo ? { Undo: () => change("shift-boxes", undo).then(tellUndone) } : {});
      },
      { class: look },
    );
  const buttons = [
    shift && action("Move the boxes with it", "follow", "The boxes have been moved.", "primary"),
    (shift || MAY_BE_MEANT.includes(cause)) &&
      action(
        shift ? "Leave the boxes as they are" : "This view is right",
        "accept-view",
        "amr2 takes this view as the right one.",
      ),
  ];
  return { key: `source ${name}`, title: `${quoted(name)} ${SIGHT[cause][0]}`, text: SIGHT[cause][1], buttons };
}

// Of what the page has set up, Set-up tells the problem without the configuration file's keys.
function faultOf({ kind, name, given_name: givenName, problem }) {
  const entry = state.known.setup?.entries.find(
    (each) => each.kind === `${kind}s` && each.name === name && !each.from_file,
  );
  const tab = kind === "task" ? "teach" : (KINDS[kind] || name === "results.db") && "setup";
  const title = KINDS[kind]
    ? `${KINDS[kind]} ${quoted(givenName ?? name)}`
    : ({ daemon: "amr2 is stuck", configuration: "The configuration file" }[kind] ?? name);
  return {
    key: `${kind} ${name}`,
    title,
    text: sentence(entry?.problem ?? problem),
    buttons: [tab && Link(tab === "teach" ? "Open Teach" : "Open Set-up", linkTo(tab))],
  };
}

function faults() {
  const { scene, status } = state.known;
  const blind = scene.sources.filter(({ cause }) => SIGHT[cause]).map(sightOf);
  const others = status.parts
    .filter(({ problem }) => problem)
    .map(faultOf)
    .filter(({ key }) => !blind.some((each) => each.key === key));
  const stuck = isStuck() &&
    !status.parts.some(({ kind }) => kind === "daemon") && {
      key: "stuck",
      title: "amr2 is stuck",
      text:
        `It has labelled nothing for ${duration(Math.round(state.known.pulse.overdue_s))}, ` +
        "so the states may be old. If this lasts, restart it.",
    };
  const estimate = status.backlog_s ? `That should take about ${duration(Math.ceil(status.backlog_s))}. ` : "";
  const overload = status.backlog > 0 && {
    key: "overload",
    title: `${counted(status.backlog, "image")} waiting`,
    text: `${estimate}If it keeps happening, add a server, or take pictures less often.`,
  };
  const filling = status.parts
    .filter(({ kind, note }) => kind === "store" && note)
    .map(({ note }) => ({
      key: "disk",
      title: "The disk is filling up",
      text: sentence(note),
      buttons: [Link("Open Set-up", linkTo("setup"))],
    }));
  return [stuck, ...blind, ...others, ...filling, overload].filter(Boolean);
}

// The one that has lasted longest comes first.
function alertsOn() {
  const begun = ({ since }) => Date.parse(since) || 0;
  return state.known.scene.sources
    .flatMap((source) => source.views.flatMap((view) => view.alerts.map((alert) => ({ ...alert, source, view }))))
    .sort((a, b) => begun(a) - begun(b));
}

function whatHasLasted({ source, view, state: lasting, limit, since }) {
  const what = limit ? `${view.counts ? "had" : "been"} ${lasting}` : `been ${quoted(lasting)}`;
  return `${quoted(view.region ?? source.name)} has ${what} ${since ? `since ${moment(since)}` : "for too long"}.`;
}

// However many are on, they share one banner.
function alerts() {
  const all = alertsOn();
  if (!all.length) return [];
  const names = new Set(all.map(({ name }) => name));
  const what = all.length > 1 ? counted(all.length, "alert") : "Alert";
  const { showsAllAlerts } = state.now;
  const isLong = all.length > MOST_ALERTS_IN_FULL;
  const toggle = () => {
    state.now.showsAllAlerts = !showsAllAlerts;
  };
  return [
    {
      key: "alerts",
      look: "bad",
      title: names.size > 1 ? what : `${what}: ${all[0].name}`,
      text: (isLong && !showsAllAlerts ? all.slice(0, 1) : all).map((each) => [
        names.size > 1 && [h("bdi", each.name), ": "],
        whatHasLasted(each),
      ]),
      buttons: [
        isLong &&
          Button(showsAllAlerts ? "Show fewer" : `Show all ${all.length}`, toggle, {
            class: "small",
            "aria-expanded": showsAllAlerts,
          }),
      ],
    },
  ];
}

function heldTeachings() {
  return state.known.scene.held.map((name) => ({
    key: `held ${name}`,
    look: "info",
    title: `A new teaching of ${quoted(name)} waits for you`,
    text: "It would change answers that were sure, so the earlier one stays in use until you have looked.",
    buttons: [Link("Look at it", linkTo("teach", { name }))],
  }));
}

function failedTeachings() {
  return state.known.scene.failed_teachings.map(({ task, name, error }) => ({
    key: `teaching ${task}`,
    title: `${quoted(name)} could not be taught`,
    text: sentence(error),
    buttons: [Link("Open Teach", linkTo("teach", { task }))],
  }));
}

function failedChecks() {
  return state.known.scene.sources.flatMap(({ id, name, views }) => {
    const byTask = new Map(views.filter((view) => view.checks_warning).map((view) => [view.task, view.checks_warning]));
    return [...byTask].map(([task, warning]) => ({
      key: `checks ${id} ${task}`,
      title: `${quoted(task)} on ${quoted(name)} was ${warning}`,
      text: "Your answers have been added to its examples. Check that its boxes still fit, and give it more examples.",
      buttons: [Link("Open Teach", linkTo("teach", { name: task }))],
    }));
  });
}

// The look and the words of the header, which is green only while no warning stands below it.
export function verdict() {
  const { length } = alertsOn();
  if (faults().length) return [length ? "bad" : "warn", "Needs attention"];
  if (length) return ["bad", counted(length, "alert")];
  return failedChecks().length || failedTeachings().length ? ["warn", "Needs attention"] : ["good", "Healthy"];
}

// Faults come first, since a camera that cannot see may be the cause of the alerts.
export function Attention() {
  const all = [...faults(), ...alerts(), ...failedChecks(), ...failedTeachings(), ...heldTeachings()];
  return (
    all.length > 0 &&
    h(
      "ul.stack#problems",
      { "aria-label": "What needs you" },
      all.map(({ key, look = "warn", title, text, buttons = [] }) =>
        h("li", { key }, Banner(look, [h("b", title), [text].flat().map((line) => h("p", line))], buttons)),
      ),
    )
  );
}
