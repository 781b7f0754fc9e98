import type { JSX, TargetedPointerEvent } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { useSize } from "../hooks";
import { type Line, lineKey } from "../state/panels";
import { theme } from "../state/view";
import { Chart, MARGIN } from "./chart";
import { Legend } from "./legend";
import { cursor, paused, resume, shownStretch, showPart, timeAt, zoom } from "./time-axis";

/** A drag that is shorter, as a share of the width, is a click. */
const MIN_DRAG = 0.015;
const CURSOR_STEP = 0.01;

const percent = (share: number) => `${100 * share}%`;
const within = (share: number) => Math.min(1, Math.max(0, share));

function shareOf(event: TargetedPointerEvent<HTMLElement>): number {
  const { left, width } = event.currentTarget.getBoundingClientRect();
  return within((event.clientX - left) / width);
}

/** Lies over the lines, and takes the mouse, a finger and the arrow keys. */
function Overlay(): JSX.Element {
  const [dragStart, setDragStart] = useState<number>();
  const share = cursor.value;
  const { from, to, zero } = paused.value ?? shownStretch();
  const seconds = (timeAt(share ?? 1) - zero) / 1000;
  const label = `${seconds.toFixed(to - from < 2000 ? 4 : 2)} s`;

  const endDrag = (end: number) => {
    if (dragStart !== undefined && Math.abs(end - dragStart) > MIN_DRAG) {
      showPart(Math.min(dragStart, end), Math.max(dragStart, end));
    }
    setDragStart(undefined);
  };
  return (
    <div
      class="plot-overlay"
      style={{ inset: `${MARGIN.top}px ${MARGIN.right}px ${MARGIN.bottom}px ${MARGIN.left}px` }}
      role="slider"
      tabIndex={0}
      aria-label="Cursor"
      aria-valuenow={Math.round(100 * (share ?? 1))}
      aria-valuetext={share === undefined ? "Newest values" : label}
      onPointerDown={(event) => {
        event.currentTarget.setPointerCapture(event.pointerId);
        cursor.value = shareOf(event);
        setDragStart(shareOf(event));
      }}
      onPointerMove={(event) => {
        cursor.value = shareOf(event);
      }}
      onPointerUp={(event) => endDrag(shareOf(event))}
      onPointerCancel={() => setDragStart(undefined)}
      onPointerLeave={({ pointerType }) => {
        if (pointerType === "mouse") cursor.value = undefined;
      }}
      onBlur={() => {
        cursor.value = undefined;
      }}
      onDblClick={resume}
      onWheel={(event) => {
        if (!event.ctrlKey) return;
        event.preventDefault();
        zoom(event.deltaY > 0 ? 1.25 : 0.8);
      }}
      onKeyDown={({ key }) => {
        const step = Number(key === "ArrowRight") - Number(key === "ArrowLeft");
        if (step !== 0) cursor.value = within((share ?? 1) + step * CURSOR_STEP);
      }}
    >
      {share !== undefined && dragStart !== undefined && (
        <div
          class="plot-selection"
          style={{
            left: percent(Math.min(dragStart, share)),
            width: percent(Math.abs(share - dragStart)),
          }}
        />
      )}
      {share !== undefined && (
        <div class="plot-cursor" style={{ left: percent(share) }}>
          <span class={share > 0.8 ? "flipped" : undefined}>{label}</span>
        </div>
      )}
    </div>
  );
}

interface Props {
  lines: readonly Line[];
  onRemove(line: Line): void;
}

export function Plot({ lines, onRemove }: Props): JSX.Element {
  const area = useRef<HTMLDivElement>(null);
  const size = useSize(area);
  useLayoutEffect(() => {
    if (!area.current || size.width === 0) return;
    const chart = new Chart(area.current, lines, size);
    return () => chart.destroy();
  }, [lines.map(lineKey).join(), size, theme.value]);

  return (
    <div class="plot">
      <div class="plot-area">
        <div class="plot-canvas" ref={area} />
        <Overlay />
      </div>
      <Legend lines={lines} onRemove={onRemove} />
    </div>
  );
}
