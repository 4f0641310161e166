// Downloading a backup, and restoring one.
import { act, isBusy } from "../core/actions.js";
import { address, ask, post, reload } from "../core/daemon.js";
import { h } from "../core/dom.js";
import { redraw, state } from "../core/state.js";
import { Banner, Button, Heading, Progress } from "../parts/controls.js";

const PIECE_BYTES = 2 ** 20; // what nginx lets through unless it is told otherwise
const SLOW = { patienceMs: 30 * 60 * 1000 };
const own = state.setup;

// `own.backup` is what is under way, as { doing, done, total }, or how it ended, as { look, text, notes }.
function show(backup) {
  own.backup = backup;
  redraw();
}

const run = (work) => act("backup", work, (error) => show({ look: "bad", text: error.message, notes: [] }));

async function download() {
  show({ doing: "Making the backup…" });
  const { key, summary, notes } = await post("backup", {}, SLOW);
  Object.assign(document.createElement("a"), { href: address(`backup/${key}`), download: "" }).click();
  show({
    look: notes.length ? "warn" : "good",
    text: `Your browser is saving the backup. It has the configuration, and this page's ${summary}.`,
    notes,
  });
}

async function restore(file) {
  const sending = (done) => show({ doing: "Sending the backup…", done, total: file.size });
  sending(0);
  const { key } = await post("restore", {}, { query: { size: file.size } });
  for (let start = 0; start < file.size; start += PIECE_BYTES) {
    await ask(`restore/${key}/${start}`, { method: "PUT", file: file.slice(start, start + PIECE_BYTES), ...SLOW });
    sending(Math.min(start + PIECE_BYTES, file.size));
  }
  show({ doing: "Checking and restoring it…" });
  const { summary, notes } = await post(`restore/${key}`, {}, SLOW).finally(() => reload("setup", "scene", "status"));
  show({ look: notes.length ? "warn" : "good", text: `Restored ${summary}.`, notes });
}

function Outcome({ doing, done, total, look, text, notes }) {
  if (doing) return h("div.stack", { role: "status" }, h("p.faint", doing), Progress(doing, done, total));
  return Banner(look, [
    h("p", text),
    notes.length > 0 &&
      h(
        "ul.notes",
        notes.map((note) => h("li", note)),
      ),
  ]);
}

export function Backup() {
  const busy = { "aria-disabled": isBusy("backup") || null };
  const onchange = ({ target }) => {
    const [file] = target.files;
    if (file)
      run(() => restore(file)).finally(() => {
        target.value = "";
      });
  };
  return h(
    "section#backup",
    Heading(
      "Backup",
      "One file with your set-up, regions, tasks and examples. Passwords, tokens and the history are left out. " +
        "Restore it on a new amr2.",
    ),
    h(
      "div.stack",
      h(
        "div.row",
        Button("Download a backup", () => run(download), busy),
        state.known.setup.is_allowed &&
          Button("Restore a backup", () => isBusy("backup") || document.getElementById("backup-file").click(), busy),
        h("input#backup-file", { type: "file", hidden: true, onchange }),
      ),
      own.backup && Outcome(own.backup),
    ),
  );
}
