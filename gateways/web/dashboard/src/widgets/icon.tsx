import type { JSX } from "preact";

/** Each is drawn with a pen, in a square of 16. */
const PATHS = {
  add: "M8 3v10M3 8h10",
  back: "M10 3.5 5.5 8l4.5 4.5",
  bulk: "M2.5 3.5h11v9h-11zM2.5 11l3.5-3.5 3 3 2-2 2.5 2.5",
  close: "M4 4l8 8M12 4l-8 8",
  events: "M4 14V2.5h8l-2 3 2 3H4",
  forward: "M6 3.5 10.5 8 6 12.5",
  help: "M5.5 6a2.5 2.5 0 1 1 3.7 2.2C8.4 8.6 8 9.1 8 10M8 12.7v.1",
  link: "M6.5 9.5l3-3M7 4.5l1.2-1.2a3.2 3.2 0 0 1 4.5 4.5L11.5 9M9 11.5l-1.2 1.2a3.2 3.2 0 0 1-4.5-4.5L4.5 7",
  menu: "M2.5 4h11M2.5 8h11M2.5 12h11",
  node: "M8 2l5.2 3v6L8 14l-5.2-3V5z",
  param: "M2.5 5h11M2.5 11h11M6 3v4M10.5 9v4",
  pause: "M5.5 3.5v9M10.5 3.5v9",
  pin: "M2.5 2.5h11v11h-11zM8 5.5v5M5.5 8h5",
  play: "M5 3l8 5-8 5z",
  plot: "M2 11l3.5-5 3 4.5L14 3.5",
  reset: "M3 8a5 5 0 1 0 1.7-3.8L3 5.7M3 2.5v3.2h3.2",
  step: "M4 3.5 10 8l-6 4.5zM12.5 3.5v9",
  table: "M2.5 3.5h11v9h-11zM2.5 6.5h11M6.5 6.5v6",
  theme: "M13 9.5A5.5 5.5 0 0 1 6.5 3 5.5 5.5 0 1 0 13 9.5z",
  topic: "M2.5 4.5h7M4.5 8h9M2.5 11.5h7",
  wide: "M2 8h12M4.5 5.5 2 8l2.5 2.5M11.5 5.5 14 8l-2.5 2.5",
  zoomIn: "M7 2.5a4.5 4.5 0 1 0 .01 0zM10.5 10.5 14 14M5 7h4M7 5v4",
  zoomOut: "M7 2.5a4.5 4.5 0 1 0 .01 0zM10.5 10.5 14 14M5 7h4",
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }): JSX.Element {
  return (
    <svg class="glyph" viewBox="0 0 16 16" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}

interface ButtonProps {
  icon: IconName;
  label: string;
  onClick(): void;
  disabled?: boolean;
  pressed?: boolean;
  class?: string;
}

export function IconButton({
  icon,
  label,
  pressed,
  class: extra = "",
  ...rest
}: ButtonProps): JSX.Element {
  return (
    <button
      type="button"
      class={`icon ${extra}`}
      title={label}
      aria-label={label}
      aria-pressed={pressed}
      {...rest}
    >
      <Icon name={icon} />
    </button>
  );
}
