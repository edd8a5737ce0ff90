"use strict";

// Searching ignores case and accents, so that "sao" finds "São Paulo".
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const collator = new Intl.Collator(undefined, { numeric: true, sensitivity: "base" });

function setOpen(series, open) {
  series.rows[1].hidden = !open;
  series.querySelector("button").setAttribute("aria-expanded", open);
}

function sortKey(series, column) {
  const { number, text } = series.rows[0].cells[column].dataset;
  return number === undefined ? text : Number(number.replace("inf", "Infinity"));
}

// What is missing comes last, whichever way the rest is sorted.
function compare(one, other, direction) {
  if (one === undefined || other === undefined) return (one === undefined) - (other === undefined);
  return direction * (typeof one === "string" ? collator.compare(one, other) : (one > other) - (one < other));
}

function enliven(catalogue) {
  const table = catalogue.querySelector("table");
  const [search, status, all, count] = catalogue.querySelector(".controls").children;
  const everyone = [...table.tBodies];
  const words = everyone.map((series) => folded(series.dataset.words));

  function filter() {
    const wanted = folded(search.value).split(/\s+/);
    everyone.forEach((series, place) => {
      const found = wanted.every((word) => words[place].includes(word));
      series.hidden = !found || (status.value !== "" && series.dataset.status !== status.value);
    });
    const shown = everyone.filter((series) => !series.hidden).length;
    const total = `${everyone.length.toLocaleString("en")} series`;
    count.value = shown === everyone.length ? total : `${shown.toLocaleString("en")} of ${total}`;
  }

  function sort(heading) {
    const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    const keyed = everyone.map((series) => [sortKey(series, heading.cellIndex), series]);
    keyed.sort(([one], [other]) => compare(one, other, direction));
    table.append(...keyed.map(([, series]) => series));
  }

  search.addEventListener("input", filter);
  status.addEventListener("change", filter);
  all.addEventListener("click", () => {
    const open = all.textContent === "Open all";
    for (const series of everyone) setOpen(series, open && !series.hidden);
    all.textContent = open ? "Close all" : "Open all";
  });
  table.addEventListener("click", ({ target }) => {
    const entry = target.closest("tr.entry");
    if (entry) setOpen(entry.parentNode, entry.nextElementSibling.hidden);
    else if (table.tHead.contains(target) && target.closest("th")?.querySelector("button")) sort(target.closest("th"));
  });
  filter(); // a browser may have kept the controls' values from an earlier visit
}

document.querySelectorAll(".catalogue").forEach(enliven);
