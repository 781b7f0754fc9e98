/** A topic of `Log` messages, or of plain text. */

import type { Sample } from "hivesync";
import type { JSX } from "preact";
import { useRef } from "preact/hooks";
import { counted, formatPayload, printable } from "../format";
import { useStream } from "../hooks";
import { isConnected } from "../state/connection";
import { Placeholder } from "../widgets/status";
import { Journal, type JournalLine, keep } from "./journal";

const LEVELS = ["DEBUG", "DEBUG", "INFO", "WARN", "ERROR", "FATAL"];

type Content = Omit<JournalLine, "id" | "sinceEpochMs">;

function contentOf(sample: Sample): Content {
  const source = printable(sample.publisher?.node ?? "");
  try {
    const { level, name, msg } = sample.value;
    const rank = Math.min(Math.floor(Number(level) / 10), LEVELS.length - 1);
    if (typeof msg === "string") {
      const tone = rank > 3 ? "bad" : rank === 3 ? "warn" : "plain";
      return {
        tone,
        mark: LEVELS[rank] ?? "",
        source: printable(String(name)) || source,
        text: printable(msg, 2000),
      };
    }
  } catch {
    // It has no type, or does not fit its type, so its bytes are all that can be shown.
  }
  return { tone: "plain", mark: "", source, text: formatPayload(sample.payload) };
}

export function Log({ name }: { name: string }): JSX.Element {
  const lines = useRef<JournalLine[]>([]).current;
  const subscription = useStream(name, (hive) => {
    const opened = hive.subscribe(name, { hz: 10 });
    const add = (content: Content, at: number) => {
      const id = Number(lines.at(-1)?.id ?? 0) + 1;
      keep(lines, { ...content, id, sinceEpochMs: Date.now() - (performance.now() - at) });
    };
    const addGap = (text: string, at: number) =>
      add({ tone: "warn", mark: "GAP", source: "", text }, at);
    opened.listen((sample) => {
      if (sample.missed > 0) addGap(`missed ${counted(sample.missed, "line")}`, sample.receivedAt);
      add(contentOf(sample), sample.receivedAt);
    });
    opened.onChange(() => {
      if (opened.state === "interrupted") addGap("the connection was lost here", performance.now());
    });
    return opened;
  });
  return (
    <Journal
      lines={lines}
      trouble={() => (isConnected.value ? subscription?.problem : "disconnected")}
    >
      <Placeholder title="No lines yet">
        A topic keeps no history, so only new lines appear.
      </Placeholder>
    </Journal>
  );
}
