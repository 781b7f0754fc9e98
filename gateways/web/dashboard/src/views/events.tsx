/** The newest stored events, and all that come. */

import type { HiveEvent } from "hivesync";
import type { JSX } from "preact";
import { useRef } from "preact/hooks";
import { counted, formatPayload, printable } from "../format";
import { useStream } from "../hooks";
import { isConnected } from "../state/connection";
import { Placeholder } from "../widgets/status";
import { Journal, type JournalLine, keep } from "./journal";

/** Each takes a few milliseconds to verify. */
const EARLIER_EVENTS = 100;
/** An author's clock may be behind this browser's. */
const CLOCK_SKEW_MS = 10_000;

function lineOf(event: HiveEvent): JournalLine {
  const tags = event.tags.map(([key, ...values]) =>
    values.length > 0 ? `${key}=${values.join(",")}` : key,
  );
  return {
    id: event.id,
    sinceEpochMs: Number(event.createdAtNs / 1_000_000n),
    tone: event.tag("urgent") === undefined ? "plain" : "bad",
    mark: String(event.kind),
    source: event.author.slice(0, 6),
    text: `${formatPayload(event.content)}  ${printable(tags.join(" "))}`,
  };
}

export function EventList(): JSX.Element {
  const lines = useRef<JournalLine[]>([]).current;
  const trouble = useRef<string | undefined>(undefined);
  const subscription = useStream("events", (hive) => {
    const add = (event: HiveEvent) => {
      if (!lines.some((line) => line.id === event.id)) keep(lines, lineOf(event));
    };
    const events = hive.events();
    const addEarlier = async () => {
      (await events.query([{}], EARLIER_EVENTS)).forEach(add);
      lines.sort((left, right) => left.sinceEpochMs - right.sinceEpochMs);
    };
    const opened = events.subscribe([{ since: BigInt(Date.now() - CLOCK_SKEW_MS) * 1_000_000n }]);
    opened.listen((delivery) => {
      if (delivery.type === "event") add(delivery.event);
      if (delivery.type === "store-away") trouble.current = "no event store";
      if (delivery.type === "missed")
        trouble.current = `missed ${counted(delivery.count, "event")}`;
      if (delivery.type === "problem") trouble.current = printable(delivery.problem);
      if (delivery.type === "caught-up") {
        trouble.current = undefined;
        addEarlier().catch(() => {
          trouble.current = "cannot get the earlier events";
        });
      }
    });
    return opened;
  });
  return (
    <Journal
      lines={lines}
      trouble={() =>
        isConnected.value ? (subscription?.problem ?? trouble.current) : "disconnected"
      }
    >
      <Placeholder title="No events yet">
        <span>
          <code>hivesync event publish</code> makes one.
        </span>
      </Placeholder>
    </Journal>
  );
}
