/** What needs an engineer's attention, in sentences, the gravest first. */

import { computed } from "@preact/signals";
import type { DataEntry, LinkEntry } from "hivesync";
import { counted, formatSpan, printable } from "../format";
import { data, links, nodes, ownerOf, params, problems, recording } from "./entries";
import type { Subject } from "./panels";

export interface Finding {
  tone: "bad" | "warn";
  label: string;
  name: string;
  text: string;
  subject?: Subject;
}

/** A link that loses more of its packets is worth a look. */
const NOTABLE_PACKET_LOSS = 0.05;

function listed(names: readonly string[]): string {
  return names.length > 3
    ? `${names.slice(0, 3).join(", ")} and ${names.length - 3} more`
    : names.join(", ");
}

function ofData(entry: DataEntry): Finding[] {
  const { name, kind, condition, writers, readers, silence } = entry;
  const about = { name, subject: { type: kind, name } };
  const since = silence ? ` for over ${formatSpan(silence)}` : "";
  const writer = writers.length > 0 ? listed(writers) : "Its writer";
  const readBy = readers.length > 0 ? ` It is read by ${listed(readers)}.` : "";
  const findings: Finding[] = [];
  // What a one-off command has left behind is normal, unless someone depends on it.
  if (condition === "dead" && (readers.length > 0 || writers.length > 0)) {
    const text = `${writer} has left or died. Nothing has come${since}.${readBy}`;
    findings.push({ ...about, tone: "bad", label: "dead", text });
  } else if (condition === "stale") {
    const text = `${writer} is still there, but has written nothing${since}.${readBy}`;
    findings.push({ ...about, tone: "warn", label: "stale", text });
  } else if (condition === "waiting") {
    findings.push({ ...about, tone: "warn", label: "waiting", text: `Nobody writes it.${readBy}` });
  }
  if (entry.losing) {
    const lost = counted(entry.losses, kind === "table" ? "tick" : "sample");
    const text = `Its readers cannot keep up, and have missed ${lost}.${readBy}`;
    findings.push({ ...about, tone: "warn", label: "losing data", text });
  }
  return findings;
}

function ofLink({ name, state, problem, packetLoss }: LinkEntry): Finding[] {
  if (state === "down") {
    const text = `The link is down${problem ? `: ${printable(problem)}` : ""}.`;
    return [{ tone: "bad", label: "link down", name, text }];
  }
  const text = `The link loses ${Math.round(100 * packetLoss)}% of its packets.`;
  return packetLoss >= NOTABLE_PACKET_LOSS
    ? [{ tone: "warn", label: "lossy link", name, text }]
    : [];
}

function ofOthers(): Finding[] {
  const findings: Finding[] = [];
  for (const { name, losses } of nodes.value.filter((node) => node.losing)) {
    const text = `${counted(losses, "message")} could not be delivered, or came too late.`;
    findings.push({
      tone: "warn",
      label: "losing data",
      name,
      text,
      subject: { type: "node", name },
    });
  }
  for (const { name, problem } of params.value) {
    const subject: Subject = { type: "node", name: ownerOf(name) };
    if (problem)
      findings.push({ tone: "warn", label: "parameter", name, text: printable(problem), subject });
  }
  for (const { name } of problems.value) {
    findings.push({ tone: "bad", label: "unreadable", name: "", text: printable(name) });
  }
  const failure = recording.value?.problem;
  if (failure)
    findings.push({ tone: "bad", label: "recording", name: "", text: printable(failure) });
  return findings;
}

export const findings = computed(() => {
  const all = [...links.value.flatMap(ofLink), ...data.value.flatMap(ofData), ...ofOthers()];
  return all.sort((left, right) => Number(right.tone === "bad") - Number(left.tone === "bad"));
});
