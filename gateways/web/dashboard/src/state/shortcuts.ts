import { pan, resume, togglePause, zoom } from "../plot/time-axis";
import { targetPlot } from "./layout";
import { focusSearch, inspected, isHelpOpen, isSidebarOpen, tab, toggleTheme } from "./view";

function closeTopmost(): void {
  if (targetPlot.value !== undefined) targetPlot.value = undefined;
  else inspected.value = undefined;
  isSidebarOpen.value = false;
}

export const SHORTCUTS: readonly { key: string; does: string; act: () => unknown }[] = [
  { key: "/", does: "Search for a field, a table, a topic or a node", act: focusSearch },
  { key: "1", does: "Show the overview", act: () => (tab.value = "overview") },
  { key: "2", does: "Show the panels", act: () => (tab.value = "panels") },
  { key: "p", does: "Pause the plots, or go on", act: togglePause },
  { key: "+", does: "Zoom in", act: () => zoom(0.5) },
  { key: "-", does: "Zoom out", act: () => zoom(2) },
  { key: ",", does: "Move back in time", act: () => pan(-0.25) },
  { key: ".", does: "Move on in time", act: () => pan(0.25) },
  { key: "0", does: "Go back to the live view", act: resume },
  { key: "t", does: "Switch between light and dark", act: toggleTheme },
  { key: "Escape", does: "Close the inspector", act: closeTopmost },
  { key: "?", does: "Show this list", act: () => (isHelpOpen.value = true) },
];

export function listenForShortcuts(): void {
  addEventListener("keydown", (event) => {
    const { key, target, ctrlKey, metaKey, altKey } = event;
    const isTyping = target instanceof Element && target.matches("input, textarea, select");
    const shortcut = SHORTCUTS.find((it) => it.key === key);
    if (!shortcut || ctrlKey || metaKey || altKey || isHelpOpen.value) return;
    if (isTyping && key !== "Escape") return;
    event.preventDefault();
    if (isTyping) (target as HTMLElement).blur();
    shortcut.act();
  });
}
