// Bundles the dashboard into ../assets, which is committed so that `cargo install` needs no Node.

import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";

const here = import.meta.dirname;
const { metafile } = await build({
  absWorkingDir: here,
  entryPoints: [
    { in: "src/main.tsx", out: "dashboard" },
    { in: "src/styles/all.css", out: "dashboard" },
    "src/index.html",
    "src/icon.svg",
  ],
  entryNames: "[name]",
  loader: { ".html": "copy", ".svg": "copy" },
  outdir: "../assets",
  bundle: true,
  minify: true,
  lineLimit: 200,
  format: "esm",
  target: "es2022",
  legalComments: "none",
  metafile: true,
});

const included = Object.keys(metafile.inputs).filter((path) => !path.startsWith("(disabled)"));
const folders = included.flatMap(
  (path) => path.match(/^.*node_modules\/(@[^/]+\/)?[^/]+/)?.[0] ?? [],
);
const notices = [...new Set(folders)].sort().map((folder) => {
  const read = (file) => readFileSync(join(here, folder, file), "utf8");
  const license = readdirSync(join(here, folder)).find((file) => /^licen[cs]e/i.test(file));
  return `${JSON.parse(read("package.json")).name}\n\n${read(license).trim()}\n`;
});
const heading = "The dashboard includes these packages.\n";
writeFileSync(join(here, "../assets/licenses.txt"), [heading, ...notices].join("\n----\n\n"));
