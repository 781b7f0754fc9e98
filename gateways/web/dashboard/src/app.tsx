import type { JSX } from "preact";
import { printable } from "./format";
import { connection, hive, isConnected } from "./state/connection";
import { entries, nodes } from "./state/entries";
import { inspected, isHelpOpen, notice, tab } from "./state/view";
import { Help } from "./views/help";
import { Inspector } from "./views/inspector";
import { Login } from "./views/login";
import { Overview } from "./views/overview";
import { Panels } from "./views/panels";
import { ReplayBar } from "./views/replay-bar";
import { Sidebar } from "./views/sidebar";
import { TopBar } from "./views/top-bar";
import { Placeholder } from "./widgets/status";

function RetryButton(): JSX.Element {
  return (
    <button type="button" onClick={() => hive.value?.retryNow()}>
      Try now
    </button>
  );
}

function Loading(): JSX.Element {
  const { state, problem } = connection.value;
  if (state !== "disconnected")
    return <Placeholder title={isConnected.value ? "Reading the hive…" : "Connecting…"} />;
  return (
    <Placeholder title="Cannot reach the gateway">
      <span>{printable(problem ?? "")}. The dashboard keeps trying.</span>
      <RetryButton />
    </Placeholder>
  );
}

function Notice(): JSX.Element {
  const { text, undo } = notice.value ?? {};
  const takeBack = () => {
    undo?.();
    notice.value = undefined;
  };
  return (
    <div class="notices" role="status">
      {text && (
        <div class="notice">
          {printable(text, 1000)}
          {undo && (
            <button type="button" onClick={takeBack}>
              Undo
            </button>
          )}
        </div>
      )}
    </div>
  );
}

export function App(): JSX.Element {
  if (connection.value.state === "refused") return <Login />;
  if (!entries.value) return <Loading />;
  const players = nodes.value.filter(
    (it) => it.capabilities.includes("player") && it.condition === "live",
  );
  return (
    <div class={isConnected.value ? "app" : "app offline"}>
      <TopBar />
      {!isConnected.value && (
        <div class="banner" role="alert">
          <strong>The connection is lost, and nothing here is live.</strong>
          <span class="cut">
            {printable(connection.value.problem ?? "")}. The dashboard keeps trying.
          </span>
          <RetryButton />
        </div>
      )}
      <div class="workspace">
        <Sidebar />
        <main>{tab.value === "overview" ? <Overview /> : <Panels />}</main>
        {inspected.value && <Inspector subject={inspected.value} />}
      </div>
      {isConnected.value &&
        players.slice(0, 3).map(({ name }) => <ReplayBar key={name} player={name} />)}
      <Notice />
      {isHelpOpen.value && <Help />}
    </div>
  );
}
