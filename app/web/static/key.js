// Asking for a key, and keeping it for this tab.

import { events, request, useKey } from "./api.js";
import { byId, fill } from "./dom.js";

const ITEM = `sccp-key:${location.pathname}`;

/** A browser may block storage. The key then lasts until the page is reloaded. */
function stored(action) {
  try {
    return action(sessionStorage);
  } catch {
    return null;
  }
}

/** Resolves to whether the user is an admin, once the server lets them in. */
export async function signIn() {
  if (document.documentElement.dataset.keys !== "required") return true;
  const key = stored((storage) => storage.getItem(ITEM));
  const admin = (key ? await accept(key) : null) ?? (await ask());
  fill(byId("forget-key"), `Forget ${admin ? "admin" : "client"} key`);
  byId("forget-key").hidden = false;
  // If the key is withdrawn later, a reload clears what it could see and asks again.
  events.addEventListener("unknown-key", () => location.reload());
  return admin;
}

/** Whether the key is an admin's, or null if it does not work. */
async function accept(key) {
  try {
    if (!/^[!-~]+$/.test(key)) throw new Error("A key has no spaces and only ASCII characters.");
    useKey(key);
    const { admin } = await request("GET", "dashboard/access");
    stored((storage) => storage.setItem(ITEM, key));
    return admin;
  } catch (error) {
    fill(byId("key-error"), error.message);
    return null;
  }
}

function ask() {
  const [form, input] = [byId("key-form"), byId("key")];
  form.hidden = false;
  input.focus();
  return new Promise((resolve) => {
    form.onsubmit = async (event) => {
      event.preventDefault();
      const admin = await accept(input.value.trim());
      if (admin === null) return input.select();
      form.reset();
      form.hidden = true;
      resolve(admin);
    };
  });
}

const forget = () => stored((storage) => storage.removeItem(ITEM));
events.addEventListener("unknown-key", forget);
byId("forget-key").onclick = () => {
  forget();
  location.reload();
};
