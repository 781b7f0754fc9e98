import type { Picture } from "hivesync";
import type { JSX } from "preact";
import { useRef } from "preact/hooks";
import { printable } from "../format";
import { useRefresh, useSize, useStream } from "../hooks";
import { freshnessOf } from "../widgets/freshness";

const HZ = 30;
/** Widths are asked for in these steps, so that resizing does not start stream after stream. */
const WIDTH_STEP = 320;

interface Shown {
  picture?: Picture;
  isDecoding: boolean;
  isDamaged: boolean;
}

async function draw(
  picture: Picture,
  canvas: HTMLCanvasElement | null,
  shown: Shown,
): Promise<void> {
  shown.isDecoding = true;
  try {
    const file = new Blob([picture.file as Uint8Array<ArrayBuffer>], { type: picture.mediaType });
    const bitmap = await createImageBitmap(file);
    if (canvas) {
      canvas.width = bitmap.width;
      canvas.height = bitmap.height;
      canvas.getContext("2d")?.drawImage(bitmap, 0, 0);
    }
    bitmap.close();
    shown.picture = picture;
    shown.isDamaged = false;
  } catch {
    shown.isDamaged = true;
  }
  shown.isDecoding = false;
}

export function Camera({ name, kind }: { name: string; kind: "topic" | "bulk" }): JSX.Element {
  const frame = useRef<HTMLDivElement>(null);
  const canvas = useRef<HTMLCanvasElement>(null);
  const shown = useRef<Shown>({ isDecoding: false, isDamaged: false }).current;
  const pixels = useSize(frame).width * devicePixelRatio;
  const width = WIDTH_STEP * Math.max(2, Math.ceil(pixels / WIDTH_STEP));
  const images = useStream(`${name} ${width}`, (hive) => {
    const opened = hive.images(name, { bulk: kind === "bulk", hz: HZ, width });
    opened.listen((picture) => shown.isDecoding || draw(picture, canvas.current, shown));
    return opened;
  });
  useRefresh(200);

  const { isLive, tone, label } = freshnessOf(kind, name, images, shown.picture?.receivedAt);
  const source = shown.picture?.source;
  return (
    <div class={isLive ? "camera" : "camera old"} ref={frame}>
      <canvas ref={canvas} role="img" aria-label={`The newest image of ${name}`} />
      {!isLive && (
        <span class={`badge ${tone}`}>{shown.isDamaged ? "its images are damaged" : label}</span>
      )}
      {source && (
        <span class="caption">
          {source.width} × {source.height} · {printable(source.encoding)}
        </span>
      )}
    </div>
  );
}
