/** Lines that keep coming, with a filter: the common part of logs and events. */

import type { ComponentChildren, JSX } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { formatTimeOfDay } from "../format";
import { useRefresh } from "../hooks";
import type { Tone } from "../widgets/freshness";
import { Placeholder } from "../widgets/status";

const MAX_KEPT = 5000;
const MAX_SHOWN = 200;

export interface JournalLine {
  readonly id: number | string;
  readonly sinceEpochMs: number;
  readonly tone: Tone;
  /** Such as a level or a kind. */
  readonly mark: string;
  readonly source: string;
  readonly text: string;
}

export function keep(lines: JournalLine[], line: JournalLine): void {
  if (lines.push(line) > 2 * MAX_KEPT) lines.splice(0, MAX_KEPT);
}

interface Props {
  /** The oldest first. It grows in place. */
  lines: readonly JournalLine[];
  /** What is wrong with their source, if anything is. */
  trouble(): string | undefined;
  children: ComponentChildren;
}

export function Journal({ lines, trouble, children }: Props): JSX.Element {
  useRefresh(250);
  const [filter, setFilter] = useState("");
  const [onlyWarnings, setOnlyWarnings] = useState(false);
  /** While the user has scrolled up, the lines stand still. */
  const [held, setHeld] = useState<readonly JournalLine[]>();
  const scroller = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => {
    if (!held) scroller.current?.scrollTo({ top: scroller.current.scrollHeight });
  });

  const words = filter.toLowerCase();
  const matches = ({ tone, mark, source, text }: JournalLine) =>
    (!onlyWarnings || tone !== "plain") &&
    `${mark} ${source} ${text}`.toLowerCase().includes(words);
  const shown = (held ?? lines).filter(matches).slice(-MAX_SHOWN);
  const problem = trouble();
  return (
    <div class="journal">
      <div class="strip">
        <input
          type="search"
          placeholder="Filter"
          aria-label="Filter"
          value={filter}
          onInput={(event) => setFilter(event.currentTarget.value)}
        />
        <label>
          <input
            type="checkbox"
            checked={onlyWarnings}
            onChange={() => setOnlyWarnings(!onlyWarnings)}
          />{" "}
          Warnings
        </label>
        {problem && <span class="badge warn">{problem}</span>}
        {held && (
          <button type="button" onClick={() => setHeld(undefined)}>
            Follow
          </button>
        )}
      </div>
      <div
        class="journal-lines"
        ref={scroller}
        onScroll={({ currentTarget: { scrollTop, scrollHeight, clientHeight } }) => {
          setHeld(scrollHeight - scrollTop - clientHeight < 8 ? undefined : (held ?? [...lines]));
        }}
      >
        {shown.map(({ id, sinceEpochMs, tone, mark, source, text }) => (
          <div key={id} class={`journal-line ${tone}`}>
            <time>{formatTimeOfDay(sinceEpochMs)}</time>
            {mark && <span class="mark">{mark}</span>}
            {source && <span class="muted">{source}</span>}
            <span class="text">{text}</span>
          </div>
        ))}
        {shown.length === 0 &&
          (lines.length > 0 ? <Placeholder title="No line matches" /> : children)}
      </div>
    </div>
  );
}
