import type { SearchResults } from "hivesync";
import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import { printable } from "../format";
import { hive, isConnected } from "../state/connection";
import { data } from "../state/entries";
import { inspected, isSidebarOpen } from "../state/view";
import { Icon } from "../widgets/icon";
import { LongList } from "../widgets/long-list";
import { Placeholder, Status } from "../widgets/status";
import { allItems, type Item, matchingItems } from "./sidebar-items";

const TYPING_PAUSE_MS = 60;
const MAX_QUERY_LENGTH = 60;

/** The fields that match, or undefined while that is not known. */
function useFieldSearch(query: string): SearchResults | undefined {
  const [found, setFound] = useState<{ query: string; fields: SearchResults }>();
  useEffect(() => {
    let isCurrent = query !== "";
    const search = async () => {
      for (let isComplete = false; isCurrent && !isComplete && hive.value; ) {
        const fields = await hive.value.search(query);
        if (isCurrent) setFound({ query, fields });
        isComplete = fields.complete;
      }
    };
    const fail = () =>
      isCurrent && setFound({ query, fields: { results: [], total: 0, complete: true } });
    const timer = setTimeout(() => search().catch(fail), TYPING_PAUSE_MS);
    return () => {
      isCurrent = false;
      clearTimeout(timer);
    };
  }, [query, isConnected.value, data.value.length]);
  return found?.query === query ? found.fields : undefined;
}

function Row({ item, id, isActive }: { item: Item; id: string; isActive: boolean }): JSX.Element {
  const { label, icon, detail, entry, subject, choose } = item;
  if (!choose) return <h3>{label}</h3>;
  const isShown =
    subject && subject.type === inspected.value?.type && subject.name === inspected.value.name;
  return (
    <button
      type="button"
      role="option"
      id={id}
      class={`item ${isActive ? "active" : ""}`}
      aria-selected={isShown === true}
      title={detail ? `${detail} ${label}` : label}
      tabIndex={-1}
      onClick={choose}
    >
      {icon && <Icon name={icon} />}
      <span class="cut">{printable(label)}</span>
      {detail && <span class="muted cut detail">{printable(detail)}</span>}
      {entry && <Status entry={entry} />}
    </button>
  );
}

export function Sidebar(): JSX.Element {
  const [text, setText] = useState("");
  const [chosen, setChosen] = useState<number>();
  const query = text.trim();
  const fields = useFieldSearch(query);
  const items = query ? matchingItems(query, fields) : allItems();
  // The first match is ready for the Enter key.
  const active = chosen ?? (query ? 1 : undefined);
  // Enter may be pressed before the matches are known.
  const [isEntered, setEntered] = useState(false);
  useEffect(() => {
    if (!isEntered || (query && chosen === undefined && !fields)) return;
    setEntered(false);
    items[active ?? -1]?.choose?.();
  }, [isEntered, fields]);

  const onKeyDown = (event: KeyboardEvent) => {
    if (event.key === "Enter") setEntered(true);
    const step = Number(event.key === "ArrowDown") - Number(event.key === "ArrowUp");
    if (step === 0) return;
    event.preventDefault();
    const next = (active ?? -1) + step;
    const index = items[next]?.choose ? next : next + step;
    if (items[index]) setChosen(index);
  };
  return (
    <nav
      class={isSidebarOpen.value ? "sidebar open" : "sidebar"}
      aria-label="Everything in the hive"
    >
      <input
        id="search"
        type="search"
        placeholder="Search fields and names  /"
        aria-label="Search fields and names"
        aria-controls="items"
        aria-activedescendant={active === undefined ? undefined : `item-${active}`}
        autocomplete="off"
        spellcheck={false}
        maxLength={MAX_QUERY_LENGTH}
        value={text}
        onInput={(event) => {
          setText(event.currentTarget.value);
          setChosen(undefined);
          setEntered(false);
        }}
        onKeyDown={onKeyDown}
      />
      <div id="items" role="listbox" aria-label="Matches">
        <LongList items={items} keyOf={(item) => item.key} shownIndex={active === 1 ? 0 : active}>
          {(item, index) => <Row item={item} id={`item-${index}`} isActive={index === active} />}
        </LongList>
        {items.length === 0 && (
          <Placeholder title={fields?.complete ? "Nothing matches" : "Searching…"} />
        )}
      </div>
    </nav>
  );
}
