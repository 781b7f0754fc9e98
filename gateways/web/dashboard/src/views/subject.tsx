/** The view that suits a table, a topic or a node, in the inspector or in a panel. */

import type { JSX } from "preact";
import { useRef } from "preact/hooks";
import { findData, findNode, isImage, isLog } from "../state/entries";
import type { Subject } from "../state/panels";
import { Placeholder } from "../widgets/status";
import { Camera } from "./camera";
import { EventList } from "./events";
import { Log } from "./log";
import { Methods } from "./methods";
import { Params } from "./params";
import { SampleValues, TableValues } from "./values";

function NodeView({ name }: { name: string }): JSX.Element {
  const node = findNode(name);
  if (!node || node.condition === "unreachable") {
    return <Placeholder title={node ? "The link to it is down" : "It is not running"} />;
  }
  return (
    <div class="node-view">
      <Params node={name} />
      {node.takesRequests && <Methods node={name} />}
    </div>
  );
}

function TopicView({ name, kind }: { name: string; kind: "topic" | "bulk" }): JSX.Element {
  // Only a live publisher tells the type, and the view must stay when that dies.
  const known = useRef(findData(kind, name));
  const now = findData(kind, name);
  if (now && (now.types.length > 0 || !known.current)) known.current = now;
  const entry = known.current;
  if (!entry)
    return (
      <Placeholder title="It is not in the hive">
        It shows here once it has a publisher.
      </Placeholder>
    );
  if (isImage(entry)) return <Camera name={name} kind={kind} />;
  if (kind === "topic" && (isLog(entry) || entry.types.length === 0)) return <Log name={name} />;
  return <SampleValues name={name} kind={kind} />;
}

export function SubjectView({ subject: { type, name } }: { subject: Subject }): JSX.Element {
  const key = `${type} ${name}`;
  if (type === "events") return <EventList />;
  if (type === "node") return <NodeView key={key} name={name} />;
  return type === "table" ? (
    <TableValues key={key} name={name} />
  ) : (
    <TopicView key={key} name={name} kind={type} />
  );
}
