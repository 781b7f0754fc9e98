import type { ComponentChildren, JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { useSize } from "../hooks";

/** A finger needs more room than a mouse. */
const ROW_HEIGHT = matchMedia("(pointer: coarse)").matches ? 40 : 28;
/** Rows beyond each edge, so that the Tab key and a quick scroll find one there. */
const SPARE_ROWS = 8;

interface Props<T> {
  items: readonly T[];
  keyOf(item: T): string;
  children(item: T, index: number): ComponentChildren;
  /** An item that must be in view. */
  shownIndex?: number;
}

/** A list that makes elements only for the rows in view, so that thousands cost no more than a few. */
export function LongList<T>({ items, keyOf, children, shownIndex }: Props<T>): JSX.Element {
  const scroller = useRef<HTMLDivElement>(null);
  const { height } = useSize(scroller);
  const [top, setTop] = useState(0);
  useEffect(() => {
    const element = scroller.current;
    if (!element || shownIndex === undefined) return;
    const rowTop = shownIndex * ROW_HEIGHT;
    const least = rowTop + ROW_HEIGHT - element.clientHeight;
    element.scrollTop = Math.min(rowTop, Math.max(element.scrollTop, least));
  }, [shownIndex]);

  const first = Math.max(0, Math.min(Math.floor(top / ROW_HEIGHT), items.length) - SPARE_ROWS);
  const shown = items.slice(first, first + Math.ceil(height / ROW_HEIGHT) + 2 * SPARE_ROWS);
  return (
    <div
      class="long-list"
      ref={scroller}
      onScroll={(event) => setTop(event.currentTarget.scrollTop)}
    >
      <div
        style={{ height: `${items.length * ROW_HEIGHT}px`, paddingTop: `${first * ROW_HEIGHT}px` }}
      >
        {shown.map((item, offset) => (
          <div key={keyOf(item)} class="long-row" style={{ height: `${ROW_HEIGHT}px` }}>
            {children(item, first + offset)}
          </div>
        ))}
      </div>
    </div>
  );
}
