// The form that makes a silence, and shows what it would cover.

import { loadAlerts } from "./alert.js";
import { loadServer, now, server, silenceApi } from "./api.js";
import { el } from "./dom.js";
import { UNITS, counted } from "./format.js";
import { covers, parse } from "./matchers.js";
import { chips, empty, some } from "./widgets.js";

const AUTHOR = "nightbell-author";
const SECONDS = { ...Object.fromEntries(UNITS), w: 7 * 86400 };
const PLAIN = { autocomplete: "off", autocapitalize: "none", spellcheck: "false" };

function millis(text) {
  if (!/^(\s*\d{1,5}[wdhms])+\s*$/.test(text)) throw new Error("write the duration as 30m, 2h or 1d12h");
  return [...text.matchAll(/(\d+)(\w)/g)].reduce((sum, [, count, unit]) => sum + count * SECONDS[unit] * 1000, 0);
}

function preview(text, alerts) {
  let matches;
  try {
    const matchers = parse(text);
    if (!matchers.length) return [];
    matches = covers(matchers);
  } catch (error) {
    return el("p.note", `No preview: ${error.message}.`);
  }
  if (alerts instanceof Error) return el("p.note", `No preview: ${alerts.message}.`);
  const covered = alerts.filter(({ labels }) => matches({ ...server.silences.externalLabels, ...labels }));
  if (!covered.length) return el("p.banner.warning", "It matches no alert that is firing or pending now.");
  const row = ({ labels }) => el("div.row.line", { inert: "" }, chips(labels, "alerts"));
  return [el("h2", `It matches ${counted(covered.length, "alert")}`), el("div.card", some("covered", covered, 5, row))];
}

async function submit(event) {
  event.preventDefault();
  const { matchers, duration, author, comment, send, problem } = event.target.elements;
  send.disabled = true;
  try {
    const start = now();
    await silenceApi("POST", "silences", {
      matchers: parse(matchers.value),
      // The server takes this for its own present, which the browser knows only to a few seconds.
      startsAt: new Date(0),
      endsAt: new Date(start + millis(duration.value)),
      createdBy: author.value.trim(),
      comment: comment.value.trim(),
    });
    localStorage.setItem(AUTHOR, author.value.trim());
    location.hash = "#/silences";
  } catch (error) {
    send.disabled = false;
    problem.value = `Cannot make the silence: ${error.message}.`;
  }
}

export default {
  isForm: true,

  /** The alerts are only for the preview, so a silence can be made without them. */
  async load() {
    const [alerts] = await Promise.all([loadAlerts().catch((error) => error), loadServer()]);
    if (alerts.schemes) throw alerts;
    return { alerts };
  },

  title: () => "New silence",

  draw({ alerts }, { filter = "" }) {
    if (!server.silences) return empty("Silences are off", "Set api.manage_silences, or ManageSilences on AWS.");
    const covered = el("div", preview(filter, alerts));
    const oninput = ({ target }) => covered.replaceChildren(el("div", preview(target.value, alerts)));
    const field = (label, control, name, ...rest) => el("label", label, el(control, { name, required: "" }, rest));
    return [
      el(
        "form.card",
        { id: "silence", onsubmit: submit },
        el("h1", "New silence"),
        field("Matchers", "textarea", "matchers", PLAIN, { rows: 3, placeholder: 'job="api"', oninput }, filter),
        field("Duration", "input", "duration", PLAIN, { value: "2h" }),
        field("Author", "input", "author", { value: localStorage.getItem(AUTHOR) ?? "" }),
        field("Comment", "input", "comment", { autocomplete: "off" }),
        el("output.error", { name: "problem" }),
        el("button", { name: "send" }, "Silence"),
      ),
      covered,
    ];
  },
};
