// What can be added on the page. The fields of each form come from the daemon, in setup.json.

export const TYPES = {
  snapshot: { title: "Snapshot address" },
  stream: { title: "Video stream" },
  camera: { title: "Pi camera" },
  folder: { title: "Folder" },
  mqtt: { title: "MQTT" },
  webhook: { title: "Webhook" },
};

// These kinds have no types.
export const PLAIN = {
  servers: { title: "New server" },
  alerts: { title: "New alert", cannotBeTried: true },
};

const sourceOf = (values, { scene }) => scene.sources.find((each) => each.name === values.source);
const viewsOf = (values, known) =>
  sourceOf(values, known)?.views.filter(({ region }) => !values.region || region === values.region) ?? [];
const pairs = (names) => [...new Set(names)].filter(Boolean).map((each) => [each, each]);

// The fields whose options depend on what is set up, and which other fields a change of each may empty.
export const PICKS = {
  source: {
    clears: ["region", "state", "count", "above", "below"],
    options: (values, known) => pairs([...known.scene.sources.map((each) => each.name), values.source]),
  },
  region: {
    clears: ["state", "count", "above", "below"],
    options(values, known) {
      const regions = pairs([...(sourceOf(values, known)?.views.map(({ region }) => region) ?? []), values.region]);
      return [["", regions.length ? "Each region" : "The whole picture"], ...regions];
    },
  },
  state: {
    options(values, known) {
      const views = viewsOf(values, known);
      const states = pairs([...views.flatMap(({ states }) => states), "unknown", values.state]);
      const counts = values.count || views.some((view) => view.counted.length);
      const hasNumber = counts || values.above || values.below || views.some((view) => view.has_number);
      return hasNumber ? [["", `${counts ? "A count" : "The number"} past a limit`], ...states] : states;
    },
  },
  count: {
    options: (values, known) => pairs([...viewsOf(values, known).flatMap(({ counted }) => counted), values.count]),
  },
};

// The values that change with one field. Those that depend on it stay as they were, if they still can.
export function afterPicking(name, value, values, known) {
  const others = PICKS[name]?.clears ?? [];
  const now = { [name]: value, ...Object.fromEntries(others.map((other) => [other, ""])) };
  const isOffered = (field, wanted) => PICKS[field].options({ ...values, ...now }, known).some(([id]) => id === wanted);
  for (const other of others)
    if (PICKS[other] ? isOffered(other, values[other]) : isOffered("state", "")) now[other] = values[other];
  return now;
}

// The fields that have a meaning only with certain other values. Otherwise they are hidden, and saved as empty.
export const APPLIES = {
  count: (values) => !values.state && Boolean(values.count),
  above: (values) => !values.state,
  below: (values) => !values.state,
};

export const SYSTEMS = {
  "home-assistant": { title: "Home Assistant", placeholder: "homeassistant.local", asks: ["token"] },
  frigate: { title: "Frigate", placeholder: "frigate.local", asks: ["username", "password"] },
  go2rtc: { title: "go2rtc", placeholder: "go2rtc.local", asks: ["username", "password"] },
};

// The first question of a kind that has several types: each way, and what it is for.
export const WAYS = {
  sources: {
    question: "Where is the camera?",
    ways: {
      "home-assistant": "Pick one of its cameras.",
      frigate: "Pick one of its cameras.",
      go2rtc: "Pick one of its streams.",
      snapshot: "A web address that gives a picture.",
      stream: "RTSP or MJPEG.",
      camera: "On this Raspberry Pi's ribbon cable.",
      folder: "Photos that something else saves.",
    },
  },
  outputs: {
    question: "Where should it send?",
    ways: { mqtt: "For Home Assistant, or any other broker.", webhook: "A web address that gets each event." },
  },
};
