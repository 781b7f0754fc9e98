"""A simulated camera that looks at a shelf, and a detector that finds the coloured things on it."""

from dataclasses import dataclass
from typing import Annotated

import hivesync
import numpy as np
from hivesync import U16, Image, MaxLen, Unit
from numpy.typing import NDArray

WIDTH, HEIGHT, PIXELS_PER_METRE = 320, 240, 100
# Each thing's colour channel, and its column and row in the image.
SHELF = {"cup": (0, 80, 200), "book": (2, 150, 180)}


@dataclass
class Detection:
    label: Annotated[str, MaxLen(16)]
    position: hivesync.Point
    pixels: U16


@dataclass
class Seen:
    detections: Annotated[list[Detection], MaxLen(8)]
    latency: Annotated[float, Unit("s")]


def render(pixels: NDArray[np.uint8]) -> None:
    pixels[:] = 30
    for channel, column, row in SHELF.values():
        pixels[row - 5 : row + 6, column - 5 : column + 6, channel] = 220


def detect(pixels: NDArray[np.uint8], threshold: int) -> list[Detection]:
    detections = []
    for label, (channel, _, _) in SHELF.items():
        rows, columns = np.nonzero(pixels[..., channel] > threshold)
        if len(rows):
            x, z = columns.mean() / PIXELS_PER_METRE, (HEIGHT - rows.mean()) / PIXELS_PER_METRE
            detections.append(Detection(label, hivesync.Point(x, 0.4, z), len(rows)))
    return detections


def main() -> None:
    with hivesync.Node("camera") as node:
        threshold = node.param("threshold", 128, min=0, max=255)
        image = Image.sized(WIDTH, HEIGHT, "rgb8")
        camera = node.bulk_publisher("camera/front", image.data_len, Image)
        seen = node.writer("camera/seen", Seen)
        for _ in node.timer(1 / 30):
            taken_ns = node.now()
            image.header = hivesync.Header(hivesync.Time.from_ns(taken_ns), "front")
            with camera.loan(image) as loan:
                render(image.view(loan))
                detections = detect(image.view(loan), threshold.value)
                loan.publish(taken_ns)
            seen.write(Seen(detections, (node.now() - taken_ns) / 1e9), taken_ns)


if __name__ == "__main__":
    main()
