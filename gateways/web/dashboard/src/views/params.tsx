import { type Param, type ParamWatch, typeText, type Value } from "hivesync";
import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import { printable } from "../format";
import { useAction, useRefresh, useStream } from "../hooks";
import { obstacle } from "../state/connection";
import { IconButton } from "../widgets/icon";

const ECHO_MS = 300;

/** Text that reads back as the same value. An `f32` has only as many digits as that takes. */
function editable(value: Value, { type }: Param): string {
  const hasF32 = typeText(type).includes("f32");
  const shortest = (number: number) => {
    const candidates = [6, 7, 8, 9].map((digits) => Number(number.toPrecision(digits)));
    return (hasF32 && candidates.find((it) => Math.fround(it) === number)) || number;
  };
  if (typeof value !== "object") return String(typeof value === "number" ? shortest(value) : value);
  return JSON.stringify(value, (_, item) => {
    if (typeof item === "number") return Number.isFinite(item) ? shortest(item) : String(item);
    return item instanceof Uint8Array ? [...item] : typeof item === "bigint" ? String(item) : item;
  });
}

function limitsOf({ min, max }: Param): string {
  if (min !== undefined && max !== undefined) return `${min} to ${max}`;
  if (min !== undefined) return `at least ${min}`;
  return max === undefined ? "" : `at most ${max}`;
}

interface EditorProps {
  param: Param;
  /** What the user has typed or dragged to, until it has been set. */
  draft: string | undefined;
  disabled: boolean;
  onDraft(text: string | undefined): void;
  onSet(text: string): void;
}

function Editor({ param, draft, disabled, onDraft, onSet }: EditorProps): JSX.Element {
  const { type, value, min, max } = param;
  const text = draft ?? editable(value, param);
  const common = { disabled, "aria-label": param.name };
  if (type.kind === "bool") {
    return (
      <input
        {...common}
        type="checkbox"
        checked={text === "true"}
        onChange={() => onSet(String(!value))}
      />
    );
  }
  if (type.kind === "enum") {
    return (
      <select {...common} value={text} onChange={(event) => onSet(event.currentTarget.value)}>
        {type.variants.map(({ name }) => (
          <option key={name}>{name}</option>
        ))}
      </select>
    );
  }
  const range = typeof min === "number" && typeof max === "number" ? max - min : Infinity;
  const step = type.kind.startsWith("f") ? 10 ** Math.floor(Math.log10(range / 100)) : 1;
  return (
    <>
      {typeof value === "number" && Number.isFinite(range) && range > 0 && (
        <input
          type="range"
          disabled={disabled}
          aria-label={`${param.name} slider`}
          min={Number(min)}
          max={Number(max)}
          step={step}
          value={text}
          onInput={(event) => onDraft(event.currentTarget.value)}
          onChange={(event) => onSet(event.currentTarget.value)}
        />
      )}
      <input
        {...common}
        type="text"
        class={draft === undefined ? "entry" : "entry edited"}
        inputMode={typeof value === "number" && Number(min) >= 0 ? "decimal" : "text"}
        spellcheck={false}
        title="Enter sets it"
        value={text}
        onInput={(event) => onDraft(event.currentTarget.value)}
        onBlur={() => onDraft(undefined)}
        onKeyDown={(event) => event.key === "Enter" && onSet(event.currentTarget.value)}
      />
    </>
  );
}

interface RowProps {
  node: string;
  param: Param;
  watch: ParamWatch;
}

function ParamRow({ node, param, watch }: RowProps): JSX.Element {
  const [draft, setDraft] = useState<string>();
  const { run, problem, isBusy } = useAction();
  const blocked = obstacle("param", `${node}/${param.name}`, "set");
  const set = async (text: string) => {
    setDraft(text);
    // The gateway reads a number from its text, so that no digit is lost here.
    const isCompound = typeof param.value === "object";
    await run(async (hive) => {
      await hive.setParams(node, { [param.name]: isCompound ? JSON.parse(text) : text });
      // Until the new value has come back, the old one would show.
      await watch.next(ECHO_MS).catch(() => {});
    });
    setDraft(undefined);
  };
  const usual = editable(param.default, param);
  const facts = [limitsOf(param), param.persists ? "kept on disk" : "", param.description];
  return (
    <div class="param" title={blocked} aria-busy={isBusy}>
      <span class="field" title={typeText(param.type)}>
        {param.name}
      </span>
      <span class="editor">
        <Editor
          param={param}
          draft={draft}
          disabled={blocked !== undefined}
          onDraft={setDraft}
          onSet={set}
        />
      </span>
      <span class="unit">{printable(param.unit ?? "")}</span>
      <IconButton
        icon="reset"
        label={`Reset ${param.name} to ${printable(usual, 40)}`}
        disabled={blocked !== undefined || editable(param.value, param) === usual}
        onClick={() => run((hive) => hive.resetParams(node, [param.name]))}
      />
      <small class="muted">{printable(facts.filter(Boolean).join(" · "))}</small>
      {(problem ?? param.problem) && (
        <small class="problem" role="alert">
          {printable(problem ?? param.problem ?? "")}
        </small>
      )}
    </div>
  );
}

export function Params({ node }: { node: string }): JSX.Element {
  const watch = useStream(node, (hive) => hive.watchParams(node));
  const [, setParams] = useState<readonly Param[]>();
  useEffect(() => watch?.listen(setParams), [watch]);
  useRefresh(200);
  const params = watch?.latest;
  return (
    <section class={watch?.state === "open" ? undefined : "old"}>
      <h3>Parameters</h3>
      {watch?.latest?.map((param) => (
        <ParamRow key={param.name} node={node} param={param} watch={watch} />
      ))}
      {!params?.length && (
        <p class="muted">{watch?.problem ?? (params ? "It has none." : "Loading…")}</p>
      )}
    </section>
  );
}
