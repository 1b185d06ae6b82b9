// Events and commands, in words.

import { STATUSES, clock, duration, placeName, plural, taskName } from "../words.js";

const noted = (data) => (data.note ? `: “${data.note}”` : "");
const who = (data) => data.crew ?? "Someone";
const device = (data) => data.switch ?? data.source;
export const holderName = (crew, person) => (person ? `${person} of ${crew}` : crew);
const holder = (data) => holderName(who(data), data.person);
const points = (data) => (data.isolation_points?.length ? `, isolated at ${data.isolation_points.join(", ")}` : "");

/** What there is to say of a clearance besides its holder and its stage. */
export function clearanceDetails({ void_because, waits_for, isolation_points }) {
  const details = [
    void_because && `Void: ${void_because}`,
    !void_because && waits_for && `Waits for ${waits_for}`,
    isolation_points.length > 0 && `Isolation points: ${isolation_points.join(", ")}`,
  ];
  return details.filter(Boolean);
}

function planPublished({ version, status, switching_awaits_approval }) {
  if (status !== "active") return `Plan ${version} is proposed`;
  return `Plan ${version} is in force${switching_awaits_approval ? ", and its switching waits for approval" : ""}`;
}

function crewOrder({ crew, tasks, warnings = [], stays_for }) {
  const first = tasks.length ? taskName(tasks[0]) : "stand by";
  const later = tasks.length > 1 ? `, then ${plural(tasks.length - 1, "task")}` : "";
  const stay = stays_for ? `. Its other tasks wait for the release of clearance ${stays_for}` : "";
  const warned = warnings.length ? `. Warned: ${warnings.join(" ")}` : "";
  return `Order to ${crew}: ${first}${later}${stay}${warned}`;
}

function switchingOrder(order) {
  if (order.status !== "released") return `Withdrawn: ${taskName(order)}, as ${order.reason}`;
  const purpose = order.cuts_off?.length ? `, to cut off ${order.cuts_off.join(", ")}` : "";
  return `Released: ${taskName(order)}${purpose}`;
}

function tagPlaced(tag) {
  const purpose = tag.clearance ? ` for clearance ${tag.clearance}` : "";
  const control = tag.remote_disabled ? ", with remote control disabled" : "";
  return `Tag ${tag.tag} placed on ${device(tag)}${purpose}${control}`;
}

const circumstance = (report) => {
  if (report.initial) return " (first sync)";
  if (report.deliberate) return " (by an operator)";
  return report.breaker_open ? ", with its breaker open" : "";
};

const COMMANDS = {
  plan: () => "asked for a new plan",
  approve: (d) => `approved plan ${d.version}`,
  mode: (d) => `set ${d.mode} mode`,
  "cut-off": () => "approved cutting off every live danger",
  energize: (d) => (d.no_fault ? `declared no fault at bus ${d.bus}` : `permitted energizing the section at bus ${d.bus}`),
  "transfer-clearance": (d) => `gave clearance ${d.clearance} to ${holderName(d.to_crew, d.to_person)}`,
  pin: (d) => (d.crew ? `pinned ${taskName(d.task)} to ${d.crew}` : `unpinned ${taskName(d.task)}`),
  "forbid-task": (d) => `${d.lift ? "allowed" : "forbade"} ${taskName(d.task)}`,
  "forbid-switch": (d) => `${d.lift ? "allowed" : "forbade"} operating ${d.switch}`,
  hold: (d) => `${d.lift ? "lifted the hold on" : "held"} ${d.crew}`,
  priority: (d) => `gave zone ${d.bus} priority ×${d.weight}`,
  estimate: (d) => (d.restored_at ? `set zone ${d.bus}'s time to ${clock(d.restored_at)}` : `cleared zone ${d.bus}'s time`),
};

export const describeCommand = ({ command, data }) => COMMANDS[command.split(".").at(-1)]?.(data) ?? `gave ${command}`;

const EVENTS = {
  "outage.started": (d) => `Outage${[...d.sources, ...d.switches].map((name, index) => (index ? `, ${name}` : `: tripped ${name}`)).join("")}`,
  "fault.assessed": (d) => `${who(d)} found fault ${d.fault} at ${placeName(d)}, ${duration(d.repair_min)}${d.isolated ? ", behind a blown fuse" : ""}${noted(d)}`,
  "fault.revised": (d) => `Fault ${d.fault} now needs ${duration(d.repair_min)}`,
  "fault.dismissed": (d) => `Fault ${d.fault} was false`,
  "hazard.reported": (d) => `Hazard ${d.hazard} at ${placeName(d)}${noted(d)}`,
  "patrol.completed": (d) => `${who(d)} patrolled ${d.area}`,
  "task.completed": (d) => `${who(d)} finished: ${taskName(d)}${d.fit_for_service ? ", fit for service" : ""}`,
  "crew.status": (d) => (d.status === "arrived" || d.status === "unavailable") && `${d.crew} is ${STATUSES[d.status]}${d.task ? `: ${taskName(d.task)}` : ""}`,
  "clearance.requested": (d) => `${holder(d)} asks for a clearance at ${placeName(d)}`,
  "clearance.isolated": (d) => `Clearance ${d.clearance} of ${d.crew} waits for tags${points(d)}`,
  "clearance.granted": (d) => `Clearance ${d.clearance} granted to ${holder(d)}${points(d)}`,
  "clearance.tested": (d) => `${holder(d)} ${d.dead ? "tested the line dead" : "found voltage"} under clearance ${d.clearance}`,
  "clearance.grounded": (d) => `${holder(d)} grounded the line under clearance ${d.clearance}`,
  "clearance.transferred": (d) => `${holder(d)} handed clearance ${d.clearance} to ${holderName(d.to_crew, d.to_person)}`,
  "clearance.released": (d) => `${holder(d)} released clearance ${d.clearance}`,
  "hot-line.requested": (d) => `${d.crew} asks for a hot-line hold at ${placeName(d)}`,
  "hot-line.status": (d) => `Hot-line hold ${d.hold} of ${d.crew} is ${d.status}${d.reason ? `: ${d.reason}` : ""}`,
  "hot-line.released": (d) => `${who(d)} released hot-line hold ${d.hold}`,
  "reclosing.status": (d) => `Reclosing is ${d.enabled ? "on" : "off"} at ${device(d)}`,
  "switch.position": (d) => `${d.switch} is ${d.position}${circumstance(d)}`,
  "switch.condition": (d) => `${d.switch}: ${d.condition.replace("_", " ")}`,
  "source.status": (d) => `${d.source} is ${{ forming: "holding the voltage", standby: "on standby", lost: "lost" }[d.status]}${circumstance(d)}`,
  "tag.placed": tagPlaced,
  "tag.removed": (d) => `Tag ${d.tag} removed`,
  "customer.call": (d) => `A customer reports damage near ${placeName(d)}`,
  "fault.indicator": (d) => d.tripped && `The fault indicator at ${d.switch} has tripped`,
  "meter.outage": (d) => `A meter is out at ${placeName(d)}`,
  "road.blocked": (d) => `Road ${d.road} is blocked`,
  "road.cleared": (d) => `Road ${d.road} is clear`,
  "plan.published": planPublished,
  "plan.dropped": (d) => `Plan ${d.version} was dropped: ${d.reason}`,
  "crew.order": crewOrder,
  "switching.order": switchingOrder,
  "drill.takeover": (d) => `A person ${d.playing ? "takes over" : "hands back"} ${d.crew}`,
  audit: (d) => `${d.by} ${describeCommand(d)}${d.refused ? `. Refused: ${d.refused}` : ""}`,
  alert: (d) => d.message,
  "dead-letter": (d) => `Rejected from ${d.topic}: ${d.reason}`,
};

/** Nothing for those that only repeat another, or that the panels already show. */
export const describeEvent = ({ type, data }) => EVENTS[type.replace("gridmend.", "")]?.(data);
