// Turns numbers, times and bytes into text.

/** @param {number} bytes */
export function amount(bytes) {
  let scaled = bytes;
  for (const unit of ["B", "kB", "MB", "GB"]) {
    if (scaled < 999.5)
      return `${scaled.toFixed(unit !== "B" && scaled < 99.95 ? 1 : 0)}\u00a0${unit}`;
    scaled /= 1000;
  }
  return `${scaled.toFixed(1)}\u00a0TB`;
}

/** @param {number} bytesPerSecond */
export function rate(bytesPerSecond) {
  return `${amount(bytesPerSecond)}/s`;
}

/**
 * Gives a length of time in its two largest units.
 * @param {number} seconds
 */
export function duration(seconds) {
  const whole = Math.floor(seconds);
  const [days, hours, minutes] = [86400, 3600, 60].map((unit) => Math.floor(whole / unit));
  if (days) return `${days} d ${Number(hours) % 24} h`;
  if (hours) return `${hours} h ${Number(minutes) % 60} min`;
  if (minutes) return `${minutes} min ${whole % 60} s`;
  return `${Number(seconds.toFixed(1))} s`;
}

/**
 * Gives a time in the browser's zone, with its date unless that is today.
 * @param {Instant} instant
 */
export function moment(instant) {
  const time = new Date(instant);
  /** @param {number[]} parts */
  const padded = (...parts) => parts.map((part) => String(part).padStart(2, "0"));
  const clock = padded(time.getHours(), time.getMinutes(), time.getSeconds()).join(":");
  if (time.toDateString() === new Date().toDateString()) return clock;
  return `${padded(time.getFullYear(), time.getMonth() + 1, time.getDate()).join("-")} ${clock}`;
}

/**
 * Bytes that are not UTF-8 are shown as Latin-1.
 * @param {Bytes} bytes
 */
export function text(bytes) {
  return typeof bytes === "string" ? bytes : atob(bytes.$base64);
}

/**
 * Joins the parts that are present.
 * @param {...(string | null | undefined | false | 0)} parts
 */
export function joined(...parts) {
  return parts.filter(Boolean).join(" · ");
}

/** @param {unknown} error */
export function reason(error) {
  const message = error instanceof Error ? error.message : String(error);
  return message.split("\n")[0] ?? "";
}
