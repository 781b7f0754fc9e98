import type { JSX } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { connection } from "../state/connection";
import { SHORTCUTS } from "../state/shortcuts";
import { isHelpOpen } from "../state/view";
import { IconButton } from "../widgets/icon";

const STATES = [
  ["good", "live", "It is being written, at the rate that is shown."],
  ["plain", "quiet", "It has a writer, but nothing new. That is normal for settings and logs."],
  ["warn", "stale", "It had a steady rate and has stopped, although its writer is still there."],
  ["warn", "waiting", "Someone reads it, but nobody writes it."],
  ["warn", "losing data", "A reader has missed some of it in the last ten seconds."],
  ["bad", "dead", "Its writer has left or died. Its last values stay."],
  ["bad", "unreachable", "The link to its host is down."],
];

export function Help(): JSX.Element {
  const dialog = useRef<HTMLDialogElement>(null);
  useEffect(() => dialog.current?.showModal(), []);
  const close = () => {
    isHelpOpen.value = false;
  };
  return (
    <dialog ref={dialog} class="card help" aria-label="Help" onClose={close}>
      <header>
        <h2>Keys</h2>
        <IconButton icon="close" label="Close the help" onClick={close} />
      </header>
      <dl>
        {SHORTCUTS.map(({ key, does }) => (
          <div key={key}>
            <dt>
              <kbd>{key}</kbd>
            </dt>
            <dd>{does}</dd>
          </div>
        ))}
        <div>
          <dt>
            <kbd>←</kbd> <kbd>→</kbd>
          </dt>
          <dd>Move the cursor of the plot that has the focus</dd>
        </div>
      </dl>
      <h2>States</h2>
      <dl>
        {STATES.map(([tone, label, meaning]) => (
          <div key={label}>
            <dt class={`status ${tone}`}>{label}</dt>
            <dd>{meaning}</dd>
          </div>
        ))}
      </dl>
      <p class="muted">
        hivesync {connection.value.gateway?.version} · <a href="licenses.txt">Licences</a>
      </p>
    </dialog>
  );
}
