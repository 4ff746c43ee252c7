// The silences, each with a way to end it.

import { now, reload, silenceApi } from "./api.js";
import { el, linked } from "./dom.js";
import { age, clock, duration, integer } from "./format.js";
import { formAddress, operator } from "./matchers.js";
import { badge, empty, groupedBy, some } from "./widgets.js";

const TONES = { active: "minor", pending: "pending", expired: "plain" };
const until = (time) => duration(Math.floor((Date.parse(time) - now()) / 1000));

function card({ id, matchers, startsAt, endsAt, createdBy, comment, status: { state } }) {
  const problem = el("p.error", { role: "alert" });
  async function expire({ target }) {
    target.disabled = true;
    try {
      await silenceApi("DELETE", `silence/${encodeURIComponent(id)}`);
      reload();
    } catch (error) {
      target.disabled = false;
      problem.textContent = `Cannot expire it: ${error.message}.`;
    }
  }
  const when = {
    active: `ends in ${until(endsAt)}`,
    pending: `begins in ${until(startsAt)}`,
    expired: `ended ${age(endsAt)} ago`,
  };
  const chips = matchers.map((one) => el("span.chip", el("span", one.name + operator(one)), one.value));
  const action =
    state === "expired"
      ? el("a.action", { href: formAddress(matchers) }, "Silence again")
      : el("button.action", { onclick: expire, "data-key": id }, "Expire");
  return el(
    `article.card.marked.${TONES[state]}`,
    el(
      "div.line",
      el("div.grow", el("p.headline", linked(comment)), el("div.chips", chips)),
      el("div.figures", badge(when[state], TONES[state]), action),
    ),
    el("p.note", `${createdBy || "Nobody named"} · ${clock(startsAt)} to ${clock(endsAt)}`),
    problem,
  );
}

export default {
  load: () => silenceApi("GET", "silences"),

  title: () => "Silences",

  draw(silences) {
    const byState = groupedBy(silences, (silence) => silence.status.state);
    return [
      el("div.heading", el("h1", "Silences"), el("a.action", { href: "#/silences/new" }, "New silence")),
      el("p.note", "A silence keeps matching alerts from channels. Alertmanager still gets them."),
      !byState.has("active") && empty("Nothing is silenced"),
      [...byState].map(([state, alike]) => [
        el("h2", state, el("span.count", integer(alike.length))),
        some(state, alike, state === "expired" ? 5 : 50, card),
      ]),
    ];
  },
};
