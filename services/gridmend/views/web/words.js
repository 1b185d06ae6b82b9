// Times, numbers and tasks, as people read them.

export const MINUTE = 60_000;
let origin = null;

/** From now on, show times as hours and minutes since this one. */
export function countFrom(time) {
  origin = Date.parse(time);
}

export const ms = (time) => (typeof time === "number" ? time : Date.parse(time));
const two = (number) => String(number).padStart(2, "0");

/** With `today`, a time on another day is given its weekday. */
export function clock(time, today) {
  if (origin !== null) {
    const minutes = Math.round((ms(time) - origin) / MINUTE);
    return `${Math.floor(minutes / 60)}:${two(minutes % 60)}`;
  }
  const date = new Date(ms(time));
  const isOtherDay = today && date.toDateString() !== new Date(ms(today)).toDateString();
  const day = isOtherDay ? `${date.toLocaleDateString("en", { weekday: "short" })} ` : "";
  return `${day}${two(date.getHours())}:${two(date.getMinutes())}`;
}

/** Round times between two others, no more than `most` of them. */
export function ticks(from, to, most) {
  const steps = [5, 10, 15, 30, 60, 120, 180, 360, 720, 1440].map((minutes) => minutes * MINUTE);
  const step = steps.find((size) => (to - from) / size <= most) ?? Math.ceil((to - from) / most / steps.at(-1)) * steps.at(-1);
  const zero = origin ?? new Date(from).setHours(0, 0, 0, 0);
  const found = [];
  for (let at = zero + Math.ceil((from - zero) / step) * step; at <= to; at += step) found.push(at);
  return found;
}

export function duration(minutes) {
  const whole = Math.round(minutes);
  return whole < 60 ? `${whole} min` : `${Math.floor(whole / 60)} h${whole % 60 ? ` ${whole % 60} min` : ""}`;
}

export const count = (number) => Math.round(number).toLocaleString("en");
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export const VERBS = {
  patrol: "Patrol",
  repair: "Repair",
  trim: "Clear trees at",
  make_safe: "Make safe",
  open: "Open",
  close: "Close",
  form: "Start",
  follow: "Hand over",
  trip: "Trip",
};
export const STATUSES = {
  available: "available",
  assigned: "assigned",
  enroute: "en route",
  arrived: "on site",
  fieldComplete: "finished",
  unavailable: "off the storm",
};
export const taskName = (task) => `${VERBS[task.kind ?? task.action]} ${task.target}`;
export const sameTask = (one, other) => Boolean(one && other) && one.kind === other.kind && one.target === other.target;
export const placeName = (place) => (place.bus ? `bus ${place.bus}` : `line ${place.line}`);

/** The first few names, and how many more there are. */
export function listed(names, most = 5) {
  const more = names.length > most ? ` and ${names.length - most} more` : "";
  return names.slice(0, most).join(", ") + more;
}
