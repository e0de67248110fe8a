const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const whole = (value) => Math.round(value).toLocaleString("en");
export const compact = (value) => short.format(value);
export const decimal = (value, digits = 2) => value?.toFixed(digits) ?? "–";
export const percent = (share) =>
  share > 0 && share < 0.0005 ? "<0.1%" : `${(100 * share).toFixed(1)}%`;
export const words = (name) => name.replaceAll("_", " ");
export const capital = (text) => text[0].toUpperCase() + text.slice(1);
export const plural = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const cell = ({ src, dst }) => `${src || "all"} → ${dst || "all"}`;
export const windowSize = (packets) =>
  Number.isInteger(Math.log2(packets))
    ? `2${[...String(Math.log2(packets))].map((digit) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[digit]).join("")}`
    : whole(packets);
export const FAMILIES = { ipv4: "IPv4", ipv6: "IPv6" };

export function bytes(count) {
  const power = Math.min(Math.floor(Math.log2(count || 1) / 10), 4);
  return `${decimal(count / 1024 ** power, power && 1)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

export const seconds = ({ start, end }) => (Date.parse(end) - Date.parse(start)) / 1000;

export const duration = (span) => lasting(seconds(span));

export function lasting(total) {
  if (total < 120) return `${decimal(total, total < 10 ? 1 : 0)} s`;
  if (total < 7200) return `${whole(total / 60)} min`;
  return total < 172_800 ? `${whole(total / 3600)} h` : `${whole(total / 86_400)} days`;
}

export const bitRate = (bits) => {
  const power = Math.min(Math.floor(Math.log10(Math.max(bits, 1)) / 3), 4);
  return `${compact(bits / 1000 ** power)} ${["", "k", "M", "G", "T"][power]}bit/s`;
};

/** What a sensor waits for, as in "A first fit needs about 3 min". */
export function waiting({ what, packets, seconds }) {
  const needs = [
    packets && `${whole(packets)} more packets`,
    seconds && `about ${lasting(seconds)}`,
  ];
  return `${capital(what)} needs ${needs.filter(Boolean).join(", or ")}.`;
}
