import type { LinkEntry } from "hivesync";
import type { JSX } from "preact";
import { counted, formatBytes, formatSpan, printable } from "../format";
import { connection, isConnected } from "../state/connection";
import { data, hostOf, links, nodes } from "../state/entries";

function contentsOf(host: string): string {
  const own = data.value.filter((entry) => hostOf(entry.name) === host);
  const tables = own.filter((entry) => entry.kind === "table").length;
  const running = nodes.value.filter((node) => hostOf(node.name) === host).length;
  return [
    counted(running, "node"),
    counted(tables, "table"),
    counted(own.length - tables, "topic"),
  ].join(" · ");
}

function LinkFigures({ link }: { link: LinkEntry }): JSX.Element {
  const { roundTrip, clockOffset, counts } = link;
  const figures = {
    "Round trip": formatSpan(roundTrip ?? 0),
    Received: `${formatBytes(link.receivedPerSecond)}/s`,
    Sent: `${formatBytes(link.sentPerSecond)}/s`,
    "Packets lost": `${(100 * link.packetLoss).toFixed(1)}%`,
    Reconnections: Math.max(0, (counts.connections ?? 0) - 1),
    "Clock offset":
      clockOffset === undefined
        ? "–"
        : `${clockOffset < 0 ? "−" : "+"}${formatSpan(Math.abs(clockOffset))}`,
  };
  return (
    <dl class="figures">
      {Object.entries(figures).map(([name, figure]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd class="value">{figure}</dd>
        </div>
      ))}
    </dl>
  );
}

function Peer({ link }: { link: LinkEntry }): JSX.Element {
  const tone = { up: "good", idle: "plain", down: "bad" }[link.state];
  return (
    <section class="card host" aria-label={link.name}>
      <header>
        <h3>{link.name}</h3>
        <span class="muted address">{printable(link.address ?? "")}</span>
        {isConnected.value ? (
          <span class={`status ${tone}`}>link {link.state}</span>
        ) : (
          <span class="status plain">unknown</span>
        )}
      </header>
      {link.state === "up" && <p>{contentsOf(link.name)}</p>}
      {link.state === "up" && <LinkFigures link={link} />}
      {link.state === "idle" && (
        <p class="muted">The link opens when something of this peer is read.</p>
      )}
      {link.state === "down" && (
        <p class="problem">{printable(link.problem ?? "It has not called yet.")}</p>
      )}
      {link.state === "up" && link.reportProblem && (
        <p class="muted" title={link.reportProblem}>
          Its bridge names only its nodes. Upgrade it to see its tables and topics.
        </p>
      )}
    </section>
  );
}

export function Hosts(): JSX.Element {
  return (
    <div class="hosts">
      <section class="card host">
        <header>
          <h3>{connection.value.gateway?.hive}</h3>
          <span class="muted address">this hive</span>
        </header>
        <p>{contentsOf("")}</p>
      </section>
      {links.value.map((link) => (
        <Peer key={link.name} link={link} />
      ))}
    </div>
  );
}
