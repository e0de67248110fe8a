// What several views know. queries/report.py saves the answers to the same questions.

export const RECENT = 500; // Windows in a chart over time.
export const RECENT_SECONDS = 3600; // In a chart of rates.

/** Base windows in a sum: about a million packets. */
export const summed = (status) => Math.min(Math.max(Math.floor(2 ** 20 / status.window), 2), 64);

/** The base size, and the larger ones that have had time to fill. */
export const windowSizes = (status, family) =>
  status.window_sizes.filter(
    (_, level) => !level || 2 ** level <= status.families[family].full_windows,
  );

export const verdictTone = (verdict) =>
  ({ focused: "good", unconfigured: "warn", insufficient_data: "muted" })[verdict] ?? "bad";

export const qualityTone = (quality) => ({ good: "good", poor: "warn" })[quality] ?? "muted";
