import type { JSX } from "preact";
import { printable } from "../format";
import { useAction } from "../hooks";
import { Plot } from "../plot/plot";
import { paused, resume, togglePause, zoom } from "../plot/time-axis";
import { layoutUrl } from "../state/address-bar";
import { isConnected } from "../state/connection";
import {
  layout,
  movePanel,
  removePanel,
  replaceLayout,
  setLayout,
  targetPlot,
  updatePanel,
} from "../state/layout";
import { type Line, type Panel, WINDOWS } from "../state/panels";
import { showBusiest } from "../state/suggestions";
import { focusSearch, notify } from "../state/view";
import { Icon, IconButton } from "../widgets/icon";
import { Placeholder } from "../widgets/status";
import { SubjectView } from "./subject";

function PanelFrame({ panel }: { panel: Panel }): JSX.Element {
  const names = panel.type === "plot" ? panel.lines.map((line) => line.name) : [panel.name];
  const title = printable([...new Set(names)].join(", "));
  const isTarget = targetPlot.value === panel.id;
  const removeLine = (line: Line) => {
    if (panel.type !== "plot" || panel.lines.length === 1) removePanel(panel);
    else updatePanel({ ...panel, lines: panel.lines.filter((it) => it !== line) });
  };
  const toggleTarget = () => {
    targetPlot.value = isTarget ? undefined : panel.id;
    if (!isTarget) focusSearch();
  };
  return (
    <section
      class={`panel ${panel.wide ? "wide" : ""} ${isTarget ? "target" : ""}`}
      aria-label={title}
    >
      <header>
        <Icon name={panel.type} />
        <h2 title={title}>{title}</h2>
        {isTarget && <span class="badge accent">new fields go here</span>}
        <span class="panel-tools">
          {panel.type === "plot" && (
            <IconButton
              icon="add"
              label="Add fields to this plot"
              pressed={isTarget}
              onClick={toggleTarget}
            />
          )}
          <IconButton icon="back" label="Move earlier" onClick={() => movePanel(panel, -1)} />
          <IconButton icon="forward" label="Move later" onClick={() => movePanel(panel, 1)} />
          <IconButton
            icon="wide"
            label="Full width"
            pressed={panel.wide === true}
            onClick={() => updatePanel({ ...panel, wide: !panel.wide })}
          />
          <IconButton icon="close" label="Close the panel" onClick={() => removePanel(panel)} />
        </span>
      </header>
      {panel.type === "plot" ? (
        <Plot lines={panel.lines} onRemove={removeLine} />
      ) : (
        <SubjectView subject={panel} />
      )}
    </section>
  );
}

async function share(): Promise<void> {
  const url = layoutUrl();
  try {
    await navigator.clipboard.writeText(url);
    notify("Copied a link to this layout. It has no token in it.");
  } catch {
    // Without TLS, a page of another host has no clipboard.
    history.replaceState(null, "", url);
    notify("The address bar now has a link to this layout. It has no token in it.");
  }
}

function Toolbar(): JSX.Element {
  const isPaused = paused.value !== undefined;
  const setSeconds = (seconds: number) => {
    setLayout({ seconds });
    resume();
  };
  return (
    <div class="toolbar">
      <button type="button" class={isPaused ? "primary" : undefined} onClick={togglePause}>
        <Icon name={isPaused ? "play" : "pause"} /> {isPaused ? "Go live" : "Pause"}
      </button>
      <select
        aria-label="Time shown"
        value={layout.value.seconds}
        onChange={(event) => setSeconds(Number(event.currentTarget.value))}
      >
        {WINDOWS.map((seconds) => (
          <option key={seconds} value={seconds}>
            Last {seconds} s
          </option>
        ))}
      </select>
      <IconButton icon="zoomIn" label="Zoom in" onClick={() => zoom(0.5)} />
      <IconButton icon="zoomOut" label="Zoom out" onClick={() => zoom(2)} />
      {isPaused ? (
        <span class="badge warn">plots paused</span>
      ) : (
        <span class="muted hint">Drag across a plot to zoom.</span>
      )}
      <span class="spacer" />
      <button type="button" onClick={share}>
        <Icon name="link" /> Share
      </button>
      <button type="button" onClick={() => replaceLayout({ panels: [] }, "Closed all panels.")}>
        Clear
      </button>
    </div>
  );
}

export function BusiestButton(): JSX.Element {
  const { run, problem, isBusy } = useAction();
  return (
    <>
      <button
        type="button"
        class="primary"
        disabled={isBusy || !isConnected.value}
        onClick={() => run(showBusiest)}
      >
        <Icon name="plot" /> Show the busiest data
      </button>
      {problem && <span class="problem">{problem}</span>}
    </>
  );
}

export function Panels(): JSX.Element {
  const { panels } = layout.value;
  if (panels.length === 0) {
    return (
      <Placeholder title="No panels yet">
        <span>
          Press <kbd>/</kbd> and type a field's name to plot it, or choose a table, a camera or a
          node from the list.
        </span>
        <BusiestButton />
      </Placeholder>
    );
  }
  return (
    <>
      <Toolbar />
      <div class="panels">
        {panels.map((panel) => (
          <PanelFrame key={panel.id} panel={panel} />
        ))}
      </div>
    </>
  );
}
