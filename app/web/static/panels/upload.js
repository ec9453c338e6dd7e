// The drop zone: calibrate from a file.

import { address, allCalibrators, request } from "../api.js";
import { announceChange, byId, confirmed, el, fill, withCode } from "../dom.js";
import { counted } from "../format.js";
import { chosenOptions, loadOptions, pointAtOptions, presetOptions } from "./upload-options.js";

const [form, picker, nameField] = ["upload-form", "file", "upload-name"].map(byId);
let subject, preset, sending, reported;

/** On a calibrator's page the form starts from its name and settings, which a calibrate would reset. */
export function show(calibrator, admin) {
  form.hidden = !admin;
  byId("upload-locked").hidden = admin;
  if (calibrator?.name !== reported) fill(byId("uploaded"));
  const next = JSON.stringify([calibrator?.name, calibrator?.settings]);
  if (!admin || next === subject || sending) return;
  subject = next;
  nameField.value = calibrator?.name ?? "";
  showError("");
  showFile();
  preset = loadOptions().then(() => presetOptions(calibrator?.settings ?? {}));
  preset.catch(() => (subject = null));
}

function showFile() {
  const [file] = picker.files;
  fill(byId("file-name"), file?.name ?? "Drop a file here, or choose one");
  const stem = file?.name.replace(/(\.\w+)?(\.gz)?$/, "") ?? "";
  nameField.value ||= stem
    .replace(/[^\w.-]+/g, "-")
    .replace(/^[_.-]+/, "")
    .slice(0, 128);
}

function showError(message) {
  fill(byId("upload-error"), withCode(message));
  pointAtOptions(message);
}

async function mayReplace(name) {
  const old = (await allCalibrators()).find((calibrator) => calibrator.name === name);
  if (!old) return true;
  const text = `The file replaces its ${counted(old.n_observations, "pair")}, and this form its settings. The monitor and any pin are cleared. Callers get the new answers at once.`;
  return confirmed(`Replace ${name}?`, text, "Replace");
}

async function send(name, file) {
  await preset;
  if (!(await mayReplace(name))) return;
  const body = new FormData();
  for (const [option, value] of [...chosenOptions(), ["file", file]]) body.append(option, value);
  fill(
    byId("upload-progress"),
    el("progress", { ariaLabel: "Calibrating" }),
    ` Calibrating from ${file.name}…`,
  );
  // A browser cannot send a file that was edited after it was chosen, and blames the network.
  await file
    .slice(0, 1)
    .arrayBuffer()
    .catch(() => {
      picker.value = "";
      showFile();
      throw new Error(`${file.name} has changed or cannot be read. Choose it again.`);
    });
  report(await request("POST", address(name, "calibrate/file"), body));
  picker.value = "";
  subject = null;
  if (location.hash === `#/${name}`) announceChange();
  else location.hash = `#/${name}`;
  scrollTo(0, 0);
}

function report({ name, n_observations, columns, skipped_rows, warnings }) {
  const used = Object.entries(columns).filter(([, header]) => header !== null);
  reported = name;
  fill(
    byId("uploaded"),
    `Calibrated on ${counted(n_observations, "pair")}. Columns: `,
    used.map(([role, header], i) => [i > 0 && ", ", el("code", null, header), ` as ${role}`]),
    ". ",
    skipped_rows > 0 && `Skipped ${counted(skipped_rows, "bad row")}. `,
    warnings.filter(({ code }) => code === "file_note").map(({ detail }) => [withCode(detail), " "]),
  );
}

form.onsubmit = async (event) => {
  event.preventDefault();
  if (sending) return;
  byId("upload-send").ariaDisabled = sending = true;
  showError("");
  await send(nameField.value, picker.files[0]).catch((error) => showError(error.message));
  byId("upload-send").ariaDisabled = sending = false;
  fill(byId("upload-progress"));
};
picker.onchange = showFile;

// The whole page takes the drop, or a near miss would make the browser leave for the file.
for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    byId("drop").classList.toggle("over", type === "dragover");
    if (type === "drop") take(event.dataTransfer.files);
  });
}

function take(files) {
  byId("upload").scrollIntoView({ block: "nearest" });
  if (form.hidden) return;
  if (files.length !== 1) return showError("Drop one file at a time.");
  picker.files = files;
  showError("");
  showFile();
  nameField.focus();
}
