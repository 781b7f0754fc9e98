/** The token and the layout in a URL's fragment, which a browser sends to no server. */

import { messageOf } from "../format";
import { hive, logInAsBefore, logInWithToken } from "./connection";
import { layout, replaceLayout } from "./layout";
import { layoutToText, parseLayout } from "./panels";
import { showBusiestSoon } from "./suggestions";
import { notify, tab } from "./view";

/** It has no token, so it gives nobody access. */
export function layoutUrl(): string {
  const bytes = new TextEncoder().encode(layoutToText(layout.value));
  const base64 = btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
  const text = base64.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  return `${location.origin}${location.pathname}#layout=${text}`;
}

function openLayout(text: string): void {
  try {
    const binary = atob(text.replaceAll("-", "+").replaceAll("_", "/"));
    const bytes = Uint8Array.from(binary, (letter) => letter.charCodeAt(0));
    replaceLayout(parseLayout(new TextDecoder().decode(bytes)), "Opened the layout from the link.");
    tab.value = "panels";
  } catch (error) {
    const cause =
      error instanceof SyntaxError || error instanceof DOMException
        ? "it is cut short"
        : messageOf(error);
    notify(`Cannot open the link's layout: ${cause}. Yours is unchanged.`);
  }
}

export function readAddressBar(): void {
  const fragment = new URLSearchParams(location.hash.slice(1));
  const token = fragment.get("token");
  const shared = fragment.get("layout");
  // So that the token shows in no screenshot, and a reload does not undo changes to the layout.
  history.replaceState(null, "", location.pathname);
  if (shared !== null) openLayout(shared);
  if (fragment.get("show") === "busiest") showBusiestSoon();
  if (token) logInWithToken(token);
  else if (!hive.value) logInAsBefore();
}
