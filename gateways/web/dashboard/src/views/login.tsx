import { SecretKey } from "hivesync";
import type { JSX, TargetedEvent } from "preact";
import { useState } from "preact/hooks";
import { messageOf } from "../format";
import { connection, hadCredentials, logIn, logInWithSecret } from "../state/connection";

const TOKEN_PREFIX = "hstoken-";

export function Login(): JSX.Element {
  const [text, setText] = useState("");
  const [keyFile, setKeyFile] = useState<File>();
  const [problem, setProblem] = useState<string>();
  const typed = text.trim();
  const needsKey = typed.startsWith(TOKEN_PREFIX);

  const submit = async (event: TargetedEvent) => {
    event.preventDefault();
    try {
      if (!needsKey) return logInWithSecret(/#token=(\w+)/.exec(typed)?.[1] ?? typed);
      const seed = await keyFile?.slice(0, 100).arrayBuffer();
      logIn({ token: typed, key: new SecretKey(new Uint8Array(seed ?? [])) });
    } catch (error) {
      setProblem(messageOf(error));
    }
  };
  const reason = problem ?? connection.value.problem ?? "";
  return (
    <form class="card login" onSubmit={submit}>
      <img src="icon.svg" alt="" width="36" height="36" />
      <h1>
        {hadCredentials.value ? "The gateway has refused this dashboard" : "Log in to the hive"}
      </h1>
      <p class={hadCredentials.value ? "problem" : "muted"} role="alert">
        {reason.charAt(0).toUpperCase() + reason.slice(1)}.
      </p>
      <label>
        The printed URL, a key, a JWT or a hivesync token
        <input
          type="password"
          required
          autocomplete="current-password"
          value={text}
          onInput={(event) => setText(event.currentTarget.value)}
        />
      </label>
      {needsKey && (
        <label>
          The token's key file, which stays in this browser
          <input
            type="file"
            required
            onChange={(event) => setKeyFile(event.currentTarget.files?.[0])}
          />
        </label>
      )}
      <button type="submit" class="primary">
        Log in
      </button>
    </form>
  );
}
