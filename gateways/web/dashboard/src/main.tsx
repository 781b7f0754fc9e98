import { render } from "preact";
import { App } from "./app";
import { readAddressBar } from "./state/address-bar";
import { listenForShortcuts } from "./state/shortcuts";

readAddressBar();
addEventListener("hashchange", readAddressBar);
listenForShortcuts();
render(<App />, document.body);
