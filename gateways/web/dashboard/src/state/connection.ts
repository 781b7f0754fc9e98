import { batch, computed, signal } from "@preact/signals";
import { type ConnectionState, type Credentials, Hive } from "hivesync";
import { load, save } from "./storage";

interface Connection {
  state: ConnectionState;
  problem?: string;
  gateway?: Hive["gateway"];
}

export const hive = signal<Hive | undefined>(undefined);
export const connection = signal<Connection>({ state: "connecting" });
export const isConnected = computed(() => connection.value.state === "connected");
/** Whether the last attempt had anything to log in with. */
export const hadCredentials = signal(false);

const tab = () => sessionStorage;

export function logIn(credentials: Credentials | undefined): void {
  hive.value?.close();
  const client = new Hive(location.origin + location.pathname, { credentials, timeoutMs: 10_000 });
  client.onChange((state) => {
    if (hive.value !== client || state === "closed") return;
    const { gateway, error } = client;
    if (gateway?.secret) {
      // The token that was shown worked only once, so this client could not connect again with it.
      logInWithToken(gateway.secret);
      return;
    }
    connection.value = { state, problem: error?.message, gateway };
  });
  batch(() => {
    hive.value = client;
    hadCredentials.value = credentials !== undefined;
    connection.value = { state: "connecting" };
  });
}

/** The random token ends with its gateway, so it is kept for other tabs, such as that of a shared layout. */
export function logInWithToken(token: string): void {
  save("token", token);
  save("secret", "", tab);
  logIn({ secret: token });
}

/** A key or a JWT lasts longer, so it is kept only while this tab is open. */
export function logInWithSecret(secret: string): void {
  save("secret", secret, tab);
  logIn({ secret });
}

export function logInAsBefore(): void {
  const secret = load("secret", tab) || load("token");
  logIn(secret ? { secret } : undefined);
}

/** Why a control is disabled, or undefined if it is not. */
export function obstacle(service: string, name: string, action: string): string | undefined {
  if (!isConnected.value) return "There is no connection to the gateway.";
  if (hive.value?.allows(service, name, action)) return undefined;
  return "This dashboard may not do that. Start it with hivesync ui --write.";
}
