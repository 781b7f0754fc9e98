/** The controls of a `hivesync play`, which takes them as requests. */

import { type Hive, toText } from "hivesync";
import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import { formatPosition, messageOf, printable } from "../format";
import { hive, obstacle } from "../state/connection";
import { notify } from "../state/view";
import { IconButton } from "../widgets/icon";

interface Status {
  position: number;
  end: number;
  speed: number;
  paused: boolean;
}

const POLL_MS = 200;
const SPEEDS = [0.1, 0.25, 0.5, 1, 2, 4, 10];

async function ask(
  client: Hive | undefined,
  player: string,
  method: string,
  text = "",
): Promise<Status | undefined> {
  const status = client && JSON.parse(toText(await client.call(player, method, text)));
  // Any node may say that it is a player.
  return [status?.position, status?.end, status?.speed].every(Number.isFinite) ? status : undefined;
}

export function ReplayBar({ player }: { player: string }): JSX.Element {
  const [status, setStatus] = useState<Status>();
  const [dragged, setDragged] = useState<number>();
  const blocked = obstacle("node", player, "send");
  useEffect(() => {
    let isCurrent = blocked === undefined;
    const poll = async () => {
      while (isCurrent) {
        const newest = await ask(hive.value, player, "status").catch(() => undefined);
        if (isCurrent) setStatus(newest);
        await new Promise((resolve) => setTimeout(resolve, POLL_MS));
      }
    };
    void poll();
    return () => {
      isCurrent = false;
    };
  }, [player, blocked]);

  const tell = async (method: string, text?: string) => {
    try {
      setStatus(await ask(hive.value, player, method, text));
    } catch (error) {
      notify(`The replay cannot ${method}: ${messageOf(error)}`);
    }
    setDragged(undefined);
  };
  if (blocked || !status) {
    return (
      <footer class="replay-bar">
        <strong>Replay</strong>
        <span class="muted">
          {blocked
            ? `${player} is replaying a recording. To steer it, start the dashboard with hivesync ui --write.`
            : `Waiting for ${player}…`}
        </span>
      </footer>
    );
  }
  const { paused, end, speed } = status;
  const position = dragged ?? status.position;
  return (
    <footer class="replay-bar">
      <strong>Replay</strong>
      <span class="muted cut">{printable(player)}</span>
      <IconButton
        icon={paused ? "play" : "pause"}
        label={paused ? "Resume the replay" : "Pause the replay"}
        onClick={() => tell(paused ? "resume" : "pause")}
      />
      <IconButton icon="step" label="Play one message" onClick={() => tell("step")} />
      <input
        type="range"
        aria-label="Position of the replay"
        min={0}
        max={end}
        step="any"
        value={position}
        onInput={(event) => setDragged(event.currentTarget.valueAsNumber)}
        onChange={(event) => tell("seek", event.currentTarget.valueAsNumber.toFixed(6))}
      />
      <span class="value">
        {formatPosition(position)} / {formatPosition(end)}
      </span>
      <select
        aria-label="Speed of the replay"
        value={speed}
        onChange={(event) => tell("speed", event.currentTarget.value)}
      >
        {[...new Set([...SPEEDS, speed])].map((choice) => (
          <option key={choice} value={choice}>
            {choice} ×
          </option>
        ))}
      </select>
    </footer>
  );
}
