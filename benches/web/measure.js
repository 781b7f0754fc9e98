import { readFileSync } from "node:fs";

export const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];
export const rounded = (number, digits = 3) => Number(number.toPrecision(digits));

export function residentMiB(processId) {
  const status = readFileSync(`/proc/${processId}/status`, "utf8");
  return rounded(Number(/RssAnon:\s+(\d+)/.exec(status)[1]) / 1024);
}

/** Returns a function that gives the share of a core which the process has taken since. */
export function watchCpu(processId) {
  const hundredths = () => {
    const fields = readFileSync(`/proc/${processId}/stat`, "utf8").split(") ")[1].split(" ");
    return Number(fields[11]) + Number(fields[12]);
  };
  const [before, started] = [hundredths(), performance.now()];
  return () => rounded((10 * (hundredths() - before)) / (performance.now() - started), 2);
}

export async function startLoad(hive, tables, hz) {
  const load = hive.spawn("web-load", [String(tables), String(hz)]);
  await load.line();
  return load;
}
