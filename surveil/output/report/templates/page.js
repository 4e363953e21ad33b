// Sorting, searching and paging. The page is whole without them.
"use strict";

const collator = new Intl.Collator(undefined, { numeric: true, sensitivity: "base" });

function add(parent, tag, properties) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function searchable(text) {
  return text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
}

// Rows with no value come last either way. Ids are text, since a number would round them.
function byColumn(column, numeric, direction) {
  return (one, other) => {
    const [a, b] = [one.cells[column], other.cells[column]];
    if (!numeric) return direction * collator.compare(a.textContent, b.textContent);
    const [x, y] = [a.dataset.value, b.dataset.value];
    if (x === undefined || y === undefined) return (x === undefined) - (y === undefined);
    return direction * (Number(x) - Number(y));
  };
}

function enliven(listing) {
  const table = listing.querySelector("table");
  const body = table.tBodies[0];
  const rows = [...body.rows];
  const page = Number(listing.dataset.page);
  const labels = new Map(rows.map((row) => {
    const parts = [...row.querySelectorAll(".name, .text, mark")];
    return [row, searchable(parts.map((part) => part.textContent).join(" "))];
  }));
  const [above, below] = [0, 1].map(() => add(listing, "div", { className: "tools" }));
  table.parentNode.before(above);
  table.parentNode.after(below);
  const search = add(above, "input", { type: "search", placeholder: "Search by name or id", ariaLabel: "Search" });
  const more = add(below, "button", { textContent: "Show more" });
  const status = add(below, "span", { role: "status" });
  above.hidden = below.hidden = rows.length <= (table.querySelector(".name") ? 1 : page);
  let limit = page;

  function show() {
    const words = searchable(search.value).split(/\s+/);
    let found = 0;
    for (const row of rows) {
      const matches = words.every((word) => labels.get(row).includes(word));
      row.hidden = !matches || ++found > limit;
    }
    more.hidden = found <= limit;
    status.textContent = found
      ? `${Math.min(found, limit).toLocaleString("en")} of ${found.toLocaleString("en")} rows`
      : "Nothing listed here matches.";
  }

  function sortBy(heading) {
    const direction = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
    heading.ariaSort = direction > 0 ? "ascending" : "descending";
    rows.sort(byColumn(heading.cellIndex, heading.matches(".number"), direction));
    body.replaceChildren(...rows);
    show();
  }

  for (const heading of above.hidden ? [] : table.querySelectorAll("th:not(.forest, .lines)")) {
    const textContent = heading.textContent;
    heading.textContent = "";
    add(heading, "button", { textContent });
    heading.onclick = () => sortBy(heading);
  }
  search.oninput = show;
  more.onclick = () => { limit *= 4; show(); };
  show();
}

document.querySelectorAll(".listing").forEach(enliven);
for (const link of document.querySelectorAll("td a[href^='#']")) {
  link.onclick = () => { document.getElementById(link.hash.slice(1)).open = true; };
}
