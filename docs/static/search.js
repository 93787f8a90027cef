// Ranks Sphinx's hits by how much a page says on the subject, and shows the section that says most.
// book_search.py writes SECTIONS.
(() => {
  // What a match is worth in a title and in a heading, if one in the prose is worth 1.
  const [TITLE, HEADING] = [60, 10];
  const API_ENTRY = 25; // below a chapter on the subject, and above a passing mention
  const CONTEXT = 70; // characters shown on each side of a match

  const query = (new URLSearchParams(location.search).get("q") ?? "").trim();
  const stems = (query.match(/\w+/g) ?? []).map((word) => word.replace(/(?<=\w{3})s$/, ""));
  const pattern = (...parts) => new RegExp(`\\b${parts.join("\\w*[\\s-]+")}`, "gi");
  const count = (text, ...parts) => text.match(pattern(...parts))?.length ?? 0;
  // Words that stand apart count for a tenth of the phrase.
  const matches = (text) => count(text, ...stems) + Math.min(...stems.map((s) => count(text, s))) / 10;
  const worth = ([, heading, text]) => HEADING * matches(heading) + matches(text);
  const html = (text) => new Option(text).innerHTML;

  function excerpt(text) {
    const at = [pattern(...stems), pattern(stems[0])].map((p) => text.search(p)).find((i) => i >= 0) ?? 0;
    const start = at > CONTEXT ? text.indexOf(" ", at - CONTEXT) + 1 : 0;
    const end = text.indexOf(" ", at + query.length + CONTEXT);
    return (start ? "…" : "") + (end < 0 ? text.slice(start) : `${text.slice(start, end)}…`);
  }

  Scorer.score = (hit) => {
    const [page, , anchor, , score] = hit;
    if (/^#(module-)?bondlib/.test(anchor)) return /[_.]/.test(query) ? 1000 + score : Math.min(score, API_ENTRY);
    const sections = SECTIONS[page] ?? [];
    const total = stems.length ? sections.reduce((sum, section) => sum + worth(section), 0) : 0;
    if (!total) return 0; // the words stand only in code or tables

    const title = sections[0][1];
    const [id, heading, text] = sections.reduce((a, b) => (worth(b) > worth(a) ? b : a));
    hit.splice(1, 3, html(heading === title ? title : `${title} > ${heading}`), `#${id}`, html(excerpt(text)));
    return total + (TITLE * stems.filter((stem) => count(title, stem)).length) / stems.length;
  };
})();
