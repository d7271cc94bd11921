"use strict";
const form = document.getElementById("filters");
const items = [...document.querySelectorAll("main .item")];
const texts = items.map((item) => item.textContent.toLowerCase());

function filter() {
  const { text, severity, rule, database } = Object.fromEntries(new FormData(form));
  const words = text.toLowerCase().split(/\s+/);
  items.forEach((item, at) => {
    const facts = item.dataset;
    item.hidden = !(
      words.every((word) => texts[at].includes(word)) &&
      (!severity || severity.includes(facts.severity)) &&
      (!rule || facts.rule.split(" ").includes(rule)) &&
      (!database || facts.database === database)
    );
  });
  for (const group of document.querySelectorAll("main section, #headroom .rest")) {
    group.hidden = !group.querySelector(".item:not([hidden])");
  }
  // A match must not stay folded away.
  for (const rest of document.querySelectorAll("main .rest")) {
    rest.open = text.trim() !== "" && rest.textContent.toLowerCase().includes(text.trim().toLowerCase());
  }
  document.getElementById("nothing").hidden = items.some((item) => !item.hidden);
}

form.hidden = items.length === 0;
form.addEventListener("input", filter);
form.addEventListener("submit", (event) => event.preventDefault());
