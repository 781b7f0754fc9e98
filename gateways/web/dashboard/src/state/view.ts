/** What the user has chosen to see, apart from the layout. */

import { effect, signal } from "@preact/signals";
import type { Subject } from "./panels";
import { load, save } from "./storage";

export const tab = signal<"overview" | "panels">(load("tab") === "panels" ? "panels" : "overview");
effect(() => save("tab", tab.value));

/** What the inspector shows. */
export const inspected = signal<Subject | undefined>(undefined);
/** On a narrow screen the sidebar covers the rest, and so is usually closed. */
export const isSidebarOpen = signal(false);
export const isHelpOpen = signal(false);

export function inspect(subject: Subject): void {
  inspected.value = subject;
  isSidebarOpen.value = false;
}

export function focusSearch(): void {
  isSidebarOpen.value = true;
  const search = document.querySelector<HTMLInputElement>("#search");
  // At once if it shows already, so that the next key is not lost.
  if (search?.offsetParent) search.select();
  else requestAnimationFrame(() => search?.select());
}

const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
export const theme = signal(load("theme") ?? (systemIsDark.matches ? "dark" : "light"));
systemIsDark.addEventListener("change", ({ matches }) => {
  theme.value = load("theme") ?? (matches ? "dark" : "light");
});
effect(() => {
  document.documentElement.dataset.theme = theme.value;
});

export function toggleTheme(): void {
  theme.value = theme.value === "dark" ? "light" : "dark";
  save("theme", theme.value);
}

export interface Notice {
  text: string;
  undo?: () => void;
}

const NOTICE_MS = 8000;
export const notice = signal<Notice | undefined>(undefined);

export function notify(text: string, undo?: () => void): void {
  const shown = { text, undo };
  notice.value = shown;
  setTimeout(() => {
    if (notice.value === shown) notice.value = undefined;
  }, NOTICE_MS);
}
