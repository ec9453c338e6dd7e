// The file form's other options. They come from the API's schema, so none is missing and errors name them exactly.

import { request } from "../api.js";
import { byId, el, fill, withCode } from "../dom.js";

const form = byId("upload-form");
// These have lists and buttons of their own.
const ELSEWHERE = /^(file|method|sheet|ignore_.*|.*_column)$/;
const fields = (parent = form) => [...parent.querySelectorAll(".options [name]")];
let loading;

/** Resolves once the fields exist. After a failure, the next call tries again. */
export function loadOptions() {
  loading ??= request("GET", "openapi.json").then(build, (error) => {
    loading = null;
    throw error;
  });
  return loading;
}

function build({ components: { schemas } }) {
  const options = Object.entries(schemas.CalibrateForm.properties)
    .filter(([name]) => !ELSEWHERE.test(name))
    .map(([name, schema]) => [name, { ...schemas[schema.$ref?.split("/").pop()], ...schema }]);
  const isSetting = ([name]) => name in schemas.Settings.properties;
  fill(byId("setting-options"), options.filter(isSetting).map(field));
  fill(byId("file-options"), options.filter((option) => !isSetting(option)).map(field));
}

function field([name, schema]) {
  const choices = schema.type === "boolean" ? ["true", "false"] : schema.enum;
  const control = choices
    ? el(
        "select",
        { name },
        new Option("", ""),
        choices.map((choice) => new Option(choice, choice)),
      )
    : el("input", { name, autocomplete: "off" });
  control.setAttribute("aria-describedby", `about-${name}`);
  const about = el(
    "small.muted",
    { id: `about-${name}` },
    withCode(schema.description.replace(/\bNull\b/g, "Empty")),
  );
  return el("div", null, el("label", null, el("code", null, name), control), about);
}

/** Start from these settings, and from no file options. */
export function presetOptions(settings) {
  for (const control of fields()) control.value = String(settings[control.name] ?? "");
  pointAtOptions("");
}

/** The options in that element that have a value, as pairs. */
export const chosenOptions = (id) =>
  fields(byId(id))
    .filter(({ value }) => value)
    .map(({ name, value }) => [name, value]);

/** Reveal and mark the options that a refusal names. */
export function pointAtOptions(message) {
  const words = new Set(message.match(/\w+/g));
  for (const control of fields()) {
    const named = words.has(control.name);
    control.classList.toggle("named", named);
    if (named) control.closest("details").open = true;
  }
}
