import type { JSX } from "preact";
import { counted, formatPosition, messageOf } from "../format";
import { connection, hive, isConnected, obstacle } from "../state/connection";
import { clock, recording } from "../state/entries";
import { findings } from "../state/findings";
import { isHelpOpen, isSidebarOpen, notify, tab, toggleTheme } from "../state/view";
import { IconButton } from "../widgets/icon";

async function toggleRecording(isRunning: boolean): Promise<void> {
  try {
    const status = await (isRunning ? hive.value?.stopRecording() : hive.value?.startRecording());
    if (!status) return;
    const missed = status.missed > 0 ? `, and missed ${status.missed}` : "";
    const saved = `Saved ${counted(status.messages, "message")} in ${status.file}${missed}.`;
    notify(status.problem ?? (isRunning ? saved : `Recording this hive into ${status.file}.`));
  } catch (error) {
    notify(`Cannot record: ${messageOf(error)}`);
  }
}

function RecordButton(): JSX.Element {
  const status = recording.value;
  const isRunning = status?.running === true && isConnected.value;
  const noFolder = connection.value.gateway?.canRecord
    ? undefined
    : "The gateway needs --web-recordings DIR.";
  const blocked = obstacle("recording", "all", "control") ?? noFolder;
  return (
    <button
      type="button"
      class={isRunning ? "record running" : "record"}
      disabled={blocked !== undefined}
      title={blocked ?? (isRunning ? status.file : "Record everything in this hive")}
      onClick={() => toggleRecording(isRunning)}
    >
      {isRunning ? `Stop ${formatPosition(status.seconds, 0)}` : "Record"}
    </button>
  );
}

function Tab({
  name,
  label,
  count = 0,
}: {
  name: typeof tab.value;
  label: string;
  count?: number;
}): JSX.Element {
  const tone = findings.value[0]?.tone;
  return (
    <button
      type="button"
      class="tab"
      aria-current={tab.value === name ? "page" : undefined}
      onClick={() => {
        tab.value = name;
      }}
    >
      {label}
      {count > 0 && <span class={`badge ${tone}`}>{count}</span>}
    </button>
  );
}

export function TopBar(): JSX.Element {
  const { gateway } = connection.value;
  const onlyReads = gateway?.grants.every(
    (grant) => grant.endsWith(":read") || grant.startsWith("web:"),
  );
  return (
    <header class="top-bar">
      <IconButton
        icon="menu"
        class="narrow-only"
        label="Show the list"
        pressed={isSidebarOpen.value}
        onClick={() => {
          isSidebarOpen.value = !isSidebarOpen.value;
        }}
      />
      <span class="brand">
        <img src="icon.svg" alt="" width="20" height="20" />
        <h1>hivesync</h1>
        <span class="muted cut">{gateway?.hive}</span>
      </span>
      <Tab name="overview" label="Overview" count={isConnected.value ? findings.value.length : 0} />
      <Tab name="panels" label="Panels" />
      <span class="spacer" />
      {clock.value && (
        <span class="badge accent">{clock.value.paused ? "clock paused" : "simulated time"}</span>
      )}
      {onlyReads && (
        <span
          class="badge plain"
          title="To set parameters, call methods and record, start it with hivesync ui --write."
        >
          read-only
        </span>
      )}
      <span class={isConnected.value ? "status good" : "status bad"}>
        {isConnected.value ? "connected" : "disconnected"}
      </span>
      <RecordButton />
      <IconButton icon="theme" label="Switch between light and dark" onClick={toggleTheme} />
      <IconButton
        icon="help"
        label="Help"
        onClick={() => {
          isHelpOpen.value = true;
        }}
      />
    </header>
  );
}
