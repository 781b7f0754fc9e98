/** The browser's storage, which a strict privacy setting or a full disk can make fail. */

export function load(key: string, area: () => Storage = () => localStorage): string | undefined {
  try {
    return area().getItem(`hivesync ${key}`) ?? undefined;
  } catch {
    return undefined;
  }
}

export function save(key: string, value: string, area: () => Storage = () => localStorage): void {
  try {
    area().setItem(`hivesync ${key}`, value);
  } catch {
    // The dashboard then works, but forgets.
  }
}
