// A list of topics or routers that is filtered by prefix and comes in pages.

import {call} from "./api.js";
import {h} from "./dom.js";
import {Feed} from "./feed.js";
import {button, empty} from "./parts.js";

/** @template Row */
export class Listing {
  /**
   * @param {import("./types.js").Visit} visit
   * @param {"topics" | "routers"} kind
   * @param {number} pageSize
   * @param {(row: Row, node: string) => void} [seen] is called with each row that arrives
   */
  constructor({signal, query}, kind, pageSize, seen = () => {}) {
    this.kind = kind;
    /** The cursor of each page up to the one shown. */
    this.cursors = [""];
    this.search = h("input", {
      "type": "search", "id": "filter", "value": query.get("prefix"), "placeholder": "Filter by prefix", "aria-label": `Filter ${kind} by prefix`,
      "autocomplete": "off", "autocapitalize": "off", "spellcheck": "false", "oninput": () => this.filter(),
    });
    this.feed = new Feed(signal, 1000, async round => {
      const [prefix, cursors] = [this.search.value.trim(), this.cursors];
      const parameters = new URLSearchParams({prefix, page_size: String(pageSize), cursor: cursors[cursors.length - 1]});
      const reply = await call("GET", `${kind}?${parameters}`, {signal: round});
      /** @type {Row[]} */
      const rows = reply[kind];
      rows.forEach(row => seen(row, reply.answeredBy));
      return {rows, prefix, cursors, next: String(reply.next_cursor || "")};
    });
  }

  /** @private */
  filter() {
    const prefix = this.search.value.trim();
    history.replaceState(null, "", `#/${this.kind}${prefix && "?" + new URLSearchParams({prefix})}`);
    this.turnTo([""]);
  }

  /**
   * @private
   * @param {string[]} cursors
   */
  turnTo(cursors) {
    this.cursors = cursors;
    this.feed.refresh();
  }

  /** Explains an empty page, unless there is nothing at all to list. */
  nothingFound() {
    const page = this.feed.value;
    if (page && page.cursors.length > 1) {
      return empty("This page is empty now", `Its ${this.kind} have been deleted.`);
    }
    return page && page.prefix ? empty(`No ${this.kind} begin with “${page.prefix}”`, "The filter matches the start of a name, and case counts.") : null;
  }

  pager() {
    const page = this.feed.value;
    if (!page || page.cursors.length === 1 && !page.next) {
      return null;
    }
    return h("nav", {"class": "pager", "aria-label": "Pages"},
      button("Previous", () => this.turnTo(page.cursors.slice(0, -1)), {disabled: page.cursors.length === 1}),
      h("span", {class: "muted"}, `Page ${page.cursors.length}`),
      button("Next", () => this.turnTo([...page.cursors, page.next]), {disabled: !page.next}));
  }
}
