import type { Hive, Opened } from "hivesync";
import type { RefObject } from "preact";
import { useEffect, useLayoutEffect, useState } from "preact/hooks";
import { messageOf } from "./format";
import { hive } from "./state/connection";

/** Draws the component again at this interval. Data comes faster than anyone can read it. */
export function useRefresh(intervalMs: number): void {
  const [, setCount] = useState(0);
  useEffect(() => {
    const timer = setInterval(() => document.hidden || setCount((count) => count + 1), intervalMs);
    return () => clearInterval(timer);
  }, [intervalMs]);
}

/** Keeps a stream open while the component shows, and opens another when `key` changes. */
export function useStream<S extends Opened>(key: string, open: (hive: Hive) => S): S | undefined {
  const [stream, setStream] = useState<S>();
  const client = hive.value;
  useEffect(() => {
    const opened = client && open(client);
    setStream(opened);
    return () => opened?.close();
  }, [client, key]);
  return stream;
}

export function useSize(element: RefObject<HTMLElement | null>): { width: number; height: number } {
  const [size, setSize] = useState({ width: 0, height: 0 });
  useLayoutEffect(() => {
    const observer = new ResizeObserver(([entry]) => {
      const { width, height } = entry?.contentRect ?? { width: 0, height: 0 };
      setSize({ width: Math.floor(width), height: Math.floor(height) });
    });
    if (element.current) observer.observe(element.current);
    return () => observer.disconnect();
  }, [element]);
  return size;
}

export interface Action {
  /** Whether the last run is still going on. */
  readonly isBusy: boolean;
  /** Why it has failed. */
  readonly problem: string | undefined;
  run(work: (hive: Hive) => Promise<unknown>): Promise<void>;
}

/** Something that the user has the hive do. */
export function useAction(): Action {
  const [state, setState] = useState<Omit<Action, "run">>({ isBusy: false, problem: undefined });
  const run = async (work: (hive: Hive) => Promise<unknown>) => {
    setState({ isBusy: true, problem: undefined });
    try {
      if (hive.value) await work(hive.value);
      setState({ isBusy: false, problem: undefined });
    } catch (error) {
      setState({ isBusy: false, problem: messageOf(error) });
    }
  };
  return { ...state, run };
}
