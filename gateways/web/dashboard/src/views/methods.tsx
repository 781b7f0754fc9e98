import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import { formatPayload, formatTimeOfDay, printable } from "../format";
import { useAction } from "../hooks";
import { isConnected, obstacle } from "../state/connection";

function Method({
  node,
  name,
  description,
}: {
  node: string;
  name: string;
  description: string;
}): JSX.Element {
  const [text, setText] = useState("");
  const [reply, setReply] = useState<{ text: string; at: number }>();
  const { run, problem, isBusy } = useAction();
  const blocked = obstacle("node", node, "send");
  const call = () => {
    setReply(undefined);
    void run(async (hive) => {
      setReply({
        text: formatPayload(await hive.call(node, name, text)) || "Done.",
        at: Date.now(),
      });
    });
  };
  return (
    <form
      class="method"
      title={blocked}
      onSubmit={(event) => {
        event.preventDefault();
        call();
      }}
    >
      <span class="field">{printable(name)}</span>
      <input
        type="text"
        placeholder="Arguments"
        aria-label={`Arguments of ${name}`}
        disabled={blocked !== undefined}
        value={text}
        onInput={(event) => setText(event.currentTarget.value)}
      />
      <button type="submit" aria-label={`Call ${name}`} disabled={blocked !== undefined || isBusy}>
        {isBusy ? "…" : "Call"}
      </button>
      <small class="muted">{printable(description)}</small>
      {reply && (
        <output>
          <time>{formatTimeOfDay(reply.at)}</time> {reply.text}
        </output>
      )}
      {problem && (
        <small class="problem" role="alert">
          {problem}
        </small>
      )}
    </form>
  );
}

export function Methods({ node }: { node: string }): JSX.Element {
  const [methods, setMethods] = useState<[string, string][]>();
  const { run, problem } = useAction();
  useEffect(() => {
    if (isConnected.value)
      void run(async (hive) => setMethods(Object.entries(await hive.methods(node))));
  }, [node, isConnected.value]);
  return (
    <section>
      <h3>Methods</h3>
      {methods?.map(([name, description]) => (
        <Method key={name} node={node} name={name} description={description} />
      ))}
      {!methods?.length && (
        <p class="muted">{problem ?? (methods ? "It offers none." : "Loading…")}</p>
      )}
    </section>
  );
}
