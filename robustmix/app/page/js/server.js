// Requests to the app. Their addresses are relative, and so carry the token.
import { settings } from "./dom.js";

const STOPPED =
  "The app has stopped, so changes are not being saved. Start it again with “robustmix app”, and open this" +
  " work from its first page.";

/** A refusal, or a lost connection, in words for the user. */
export class ServerError extends Error {}

export async function ask(method, path, body) {
  let response;
  try {
    response = await fetch(path, { method, body });
  } catch {
    throw new ServerError(STOPPED);
  }
  if (!response.ok) throw new ServerError(await response.text());
  return response.json();
}

export async function upload(projectId, file) {
  // The server checks too, but a browser shows its early refusal as a lost connection.
  const limit = /\.toml$/i.test(file.name) ? settings.limits.study : settings.limits.file;
  if (file.size > limit) {
    const megabytes = limit / 2 ** 20;
    throw new ServerError(
      `${file.name}: is over the limit of ${megabytes} MB. Check that it is the right file.`,
    );
  }
  let content;
  try {
    content = await file.arrayBuffer();
  } catch {
    throw new ServerError(
      `${file.name}: cannot be read. Give a file and not a folder, and close it in Excel.`,
    );
  }
  await ask("PUT", `projects/${projectId}/files?name=${encodeURIComponent(file.name)}`, content);
}
