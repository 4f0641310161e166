// What can be added on the page, and the fields of each.
//
// A field has a `name` among the entry's values and a `label`. Its `type` is text, secret, number,
// check or select. One that `connects` has to be tried again when it changes.

const field = (name, label, more) => ({ name, label, type: "text", connects: true, ...more });
const name = (placeholder) => field("name", "Name", { placeholder, connects: false });
const usualName = (initial) => ({ ...name(initial), initial });
const link = (label, placeholder, hint) =>
  field("url", label, { type: "secret", isShown: true, placeholder, hint, inputmode: "url" });
const check = (key, label, more) => field(key, label, { type: "check", connects: false, ...more });
const username = field("username", "User name", { isHalf: true, hint: "If it asks for one." });
const password = field("password", "Password", { type: "secret", isHalf: true });
const keepLearning = check("keep_learning", "Keep learning from a server in spare time", { isMore: true });
const watching = [
  field("interval", "Seconds between pictures", {
    type: "number",
    isMore: true,
    connects: false,
    hint: "Leave it empty for a sensible rate.",
  }),
  check("skip_unchanged", "Skip pictures in which nothing has changed", { isMore: true, initial: true }),
  check("follow_camera", "Move the boxes when the camera is bumped", { isMore: true }),
  keepLearning,
];

export const TYPES = {
  snapshot: {
    title: "Snapshot address",
    fields: [
      link(
        "Address of a still picture",
        "http://camera.local/snapshot.jpg",
        "The camera's manual gives it, often as its “snapshot URL”.",
      ),
      username,
      password,
      name("garage"),
      field("token", "Token", { type: "secret", isMore: true, hint: "It is sent as a bearer token." }),
      field("fingerprint", "Certificate's fingerprint", {
        isMore: true,
        hint: "For an https camera with its own certificate. A try offers it.",
      }),
      ...watching,
    ],
  },
  stream: {
    title: "Video stream",
    needs: "stream",
    fields: [
      link("Address of the stream", "rtsp://camera.local:554/stream1", "RTSP, or MJPEG over HTTP."),
      username,
      password,
      name("garage"),
      ...watching,
    ],
  },
  camera: { title: "Pi camera", needs: "camera", fields: [name("garage"), ...watching] },
  folder: {
    title: "Folder",
    fields: [
      field("path", "Folder", {
        hint: ({ folder_roots: roots }) => `It must lie under ${roots.join(" or ")}. Its files are only read.`,
      }),
      name("trail camera"),
      field("visit_gap", "Seconds between two visits", {
        type: "number",
        connects: false,
        hint: "For a trail camera: photos that are closer than this get one answer. Leave it empty otherwise.",
      }),
      keepLearning,
    ],
  },
  mqtt: {
    title: "MQTT",
    needs: "mqtt",
    fields: [
      field("host", "Broker", { placeholder: "homeassistant.local", isHalf: true, inputmode: "url" }),
      field("port", "Port", { type: "number", placeholder: "1883", isHalf: true }),
      username,
      password,
      check("discovery", "Show the sensors in Home Assistant", { initial: true }),
      { ...usualName("mqtt"), isMore: true },
      check("tls", "Use TLS", { isMore: true, connects: true }),
      field("topic", "Topic", {
        isMore: true,
        connects: false,
        hint: "Leave it empty for one of this installation's own.",
      }),
    ],
  },
  webhook: {
    title: "Webhook",
    fields: [
      link("Address", "https://example.org/hook"),
      field("token", "Token", { type: "secret", hint: "If it asks for one. It is sent as a bearer token." }),
      field("send", "Send", {
        type: "select",
        connects: false,
        initial: "events",
        options: () => [
          ["events", "Events and alerts"],
          ["results", "Every result"],
        ],
      }),
      usualName("webhook"),
    ],
  },
};

const sourceOf = (values, { scene }) => scene.sources.find((each) => each.name === values.source);
const pairs = (names) => [...new Set(names)].filter(Boolean).map((each) => [each, each]);

// These kinds have no types.
export const PLAIN = {
  servers: {
    fields: [
      field("url", "Address", {
        placeholder: "http://pc.local:8500",
        inputmode: "url",
        hint: "Start it on the PC with amr2-server.",
      }),
      field("token", "Token", { type: "secret", hint: "The one that the server was started with." }),
      usualName("server"),
    ],
  },
  alerts: {
    cannotBeTried: true,
    fields: [
      name("door left open"),
      field("source", "Camera", {
        type: "select",
        isHalf: true,
        clears: ["region", "state"],
        options: (values, known) => pairs([...known.scene.sources.map((each) => each.name), values.source]),
      }),
      field("region", "Region", {
        type: "select",
        isHalf: true,
        clears: ["state"],
        options(values, known) {
          const regions = pairs([...(sourceOf(values, known)?.views.map(({ region }) => region) ?? []), values.region]);
          return [["", regions.length ? "Each region" : "The whole picture"], ...regions];
        },
      }),
      field("state", "State", {
        type: "select",
        isHalf: true,
        options: (values, known) =>
          pairs([
            ...(sourceOf(values, known)
              ?.views.filter(({ region }) => !values.region || region === values.region)
              .flatMap(({ states }) => states) ?? []),
            "unknown",
            values.state,
          ]),
      }),
      field("after", "After, in minutes", { type: "number", isHalf: true, scale: 60, initial: "10" }),
    ],
  },
};

export const SYSTEMS = {
  "home-assistant": {
    title: "Home Assistant",
    placeholder: "http://homeassistant.local:8123",
    token: "Make a long-lived access token in your Home Assistant profile, under Security.",
  },
  frigate: { title: "Frigate", placeholder: "http://frigate.local:5000" },
  go2rtc: { title: "go2rtc", placeholder: "http://go2rtc.local:1984" },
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
