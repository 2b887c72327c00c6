// Keeps the page connected to its link, and says so when either is down.

import { listen, Refusal, token } from "./api.js";
import { find, part, write } from "./dom.js";
import { obstacle, offerNoises, showForwards, showLink, showNotes } from "./link.js";
import { addRound, beginMessage, endMessage, resetMessage } from "./message.js";
import { addMark, addPackets, addSample, resetTraffic, showTotals, stalledSeconds } from "./traffic.js";

/** @typedef {import("./link.js").Status & {notes: string[]}} Status */

const RETRY_MS = 1000;
const STALL_SECONDS = 4;
const STALLED = "Packets are waiting, but no symbol gets through. The link is very slow, or a role is frozen.";
const LOST = "The connection to ejslink is lost. Is it still running? This page keeps trying.";

let stopper = new AbortController();
let retry = 0;

const handlers = {
  /** @param {{link: Status, opened_at: number, is_binary: boolean, has_posterior: boolean}} hello */
  hello({ link, opened_at, is_binary, has_posterior }) {
    resetTraffic(opened_at, is_binary);
    resetMessage({ ...link.settings, has_posterior, is_binary });
    offerNoises(link, is_binary);
    showForwards(link);
    handlers.link(link);
  },
  /** @param {Status} link */
  link(link) {
    showLink(link);
    showNotes(link.notes);
    showTotals(link);
    const trouble = obstacle(link);
    if (trouble) stand("Link down", trouble);
    else if (stalledSeconds() >= STALL_SECONDS) stand("Link stalled", STALLED);
    else stand("Link up", "");
    part("entry").hidden = true;
    part("main").hidden = part("main").inert = false;
    part("main").classList.remove("stale");
  },
  traffic: addSample,
  packets: addPackets,
  mark: addMark,
  explaining: beginMessage,
  round: addRound,
  explained: endMessage,
  /** A new stream begins with the history, which fills the gap. @param {{events: number}} gap */
  gap({ events }) {
    if (events) connect();
  },
};

/** @param {string} standing @param {string} trouble */
function stand(standing, trouble) {
  write(part("standing"), standing);
  part("standing").classList.toggle("up", standing === "Link up");
  write(part("banner"), trouble);
  part("banner").hidden = !trouble;
}

/** @param {string} refusal */
function askForToken(refusal) {
  stand("Not connected", "");
  write(part("code"), "");
  write(part("entry-refusal"), refusal);
  part("entry").hidden = false;
  part("main").hidden = true;
}

async function connect() {
  stopper.abort();
  clearTimeout(retry);
  const own = (stopper = new AbortController());
  if (!token()) return askForToken("");
  // A hidden tab gives up its connection, since a browser has only six for each host.
  if (document.hidden && !part("main").hidden) return;
  const failure = await listen(handlers, own).catch((error) => error);
  if (own !== stopper) return;
  if (failure instanceof Refusal && failure.status === 401) {
    return askForToken("That token is not this link's. Each start makes a new one, unless EJSLINK_TOKEN is set.");
  }
  stand("Not connected", failure instanceof Refusal ? `ejslink refuses this page: ${failure.message}` : LOST);
  part("main").inert = true;
  part("main").classList.add("stale");
  retry = setTimeout(connect, RETRY_MS);
}

part("entry").addEventListener("submit", (event) => {
  event.preventDefault();
  location.hash = find("token", HTMLInputElement).value.trim().replace(/^.*#/, "");
});
addEventListener("hashchange", connect);
document.addEventListener("visibilitychange", connect);
connect();
