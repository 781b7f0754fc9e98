import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { test } from "node:test";
import { TableDecoder } from "hivesync";
import { PROGRAMS } from "./support.js";

const vectors = execFileSync(join(PROGRAMS, "frame-vectors"), { maxBuffer: 1 << 28 })
  .toString()
  .trim()
  .split("\n")
  .map((line) => JSON.parse(line))
  .map(({ frame, image }) => ({ frame: Buffer.from(frame, "hex"), image }));

const imageOf = (decoder) =>
  decoder.row ? Buffer.from(decoder.row.toImage()).toString("hex") : null;

test("every kind of frame from the Rust encoder gives the same bits as in Rust", () => {
  const decoder = new TableDecoder();
  for (const [index, { frame, image }] of vectors.entries()) {
    decoder.apply(frame);
    assert.equal(imageOf(decoder), image, `frame ${index}, of the type ${frame[2].toString(16)}`);
  }
  const types = new Set(vectors.map(({ frame }) => frame[2]));
  assert.deepEqual(types, new Set([0x15, 0x40, 0x41, 0x42, 0x43, 0x44, 0x45, 0x46, 0x48]));
});

test("a frame that is cut short or too long is refused, and changes nothing", () => {
  const decoder = new TableDecoder();
  for (const { frame, image } of vectors.slice(0, 2000)) {
    if (frame[2] !== 0x44) {
      for (const damaged of [frame.subarray(0, -1), Buffer.concat([frame, Buffer.of(1)])]) {
        assert.throws(() => decoder.apply(damaged), { code: "malformed" });
      }
    }
    decoder.apply(frame);
    assert.equal(imageOf(decoder), image);
  }
});

test("a damaged frame gives values or the package's own error", () => {
  let refused = 0;
  const decoder = new TableDecoder();
  for (const [index, { frame }] of vectors.entries()) {
    const damaged = Buffer.from(frame);
    if (index % 7 === 0) damaged[(index * 31) % frame.length] ^= 1 << (index % 8);
    try {
      decoder.apply(damaged);
      decoder.row?.values;
    } catch (error) {
      assert.equal(error.code, "malformed", error.stack);
      refused++;
    }
  }
  assert.ok(refused > 100);
});
