import type { JSX } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { findData, findNode, rolesOf } from "../state/entries";
import { addPanel } from "../state/layout";
import type { Subject } from "../state/panels";
import { inspected } from "../state/view";
import { Icon, IconButton } from "../widgets/icon";
import { DataNames, NodeNames, Status } from "../widgets/status";
import { SubjectView } from "./subject";

function Facts({ subject: { type, name } }: { subject: Subject }): JSX.Element | null {
  const entry =
    type === "events" ? undefined : type === "node" ? findNode(name) : findData(type, name);
  if (!entry) return null;
  return (
    <dl class="facts">
      <dt>State</dt>
      <dd>
        <Status entry={entry} />
      </dd>
      {entry.kind === "node" ? (
        <>
          <dt>Writes</dt>
          <dd>
            <DataNames entries={rolesOf(name).writes} of={name} />
          </dd>
          <dt>Reads</dt>
          <dd>
            <DataNames entries={rolesOf(name).reads} of={name} />
          </dd>
        </>
      ) : (
        <>
          <dt>{entry.condition === "dead" ? "Was written by" : "Written by"}</dt>
          <dd>
            <NodeNames names={entry.writers} of={entry.name} />
          </dd>
          <dt>Read by</dt>
          <dd>
            <NodeNames names={entry.readers} of={entry.name} />
          </dd>
        </>
      )}
      {entry.losses > 0 && (
        <>
          <dt>Lost</dt>
          <dd>{entry.losses.toLocaleString("en")}</dd>
        </>
      )}
    </dl>
  );
}

export function Inspector({ subject }: { subject: Subject }): JSX.Element {
  const heading = useRef<HTMLHeadingElement>(null);
  // The keyboard goes on here, and returns to where it was.
  useEffect(() => {
    const before = document.activeElement;
    heading.current?.focus();
    return () => {
      if (before instanceof HTMLElement && before.matches("button")) before.focus();
    };
  }, [subject]);
  const close = () => {
    inspected.value = undefined;
  };
  return (
    <aside class="inspector" aria-label="Inspector">
      <header>
        <Icon name={subject.type} />
        <h2 ref={heading} tabIndex={-1} title={subject.name}>
          {subject.name}
        </h2>
        <IconButton
          icon="pin"
          label="Add as a panel"
          onClick={() => {
            addPanel(subject);
            close();
          }}
        />
        <IconButton icon="close" label="Close the inspector" onClick={close} />
      </header>
      <Facts subject={subject} />
      <SubjectView subject={subject} />
    </aside>
  );
}
