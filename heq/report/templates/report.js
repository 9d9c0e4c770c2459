"use strict";

// Listeners sit on the document, so that their number does not grow with the images.
function on(type, selector, handle) {
  document.addEventListener(type, (event) => {
    const element = event.target.closest(selector);
    if (element) handle(element, event);
  });
}

on("click", "#summary th", (heading) => {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const numeric = heading.classList.contains("number");
  const body = heading.closest("table").tBodies[0];
  const sorted = [...body.rows].sort((first, second) => {
    const [a, b] = [first, second].map((row) => row.cells[heading.cellIndex].textContent);
    if (!a || !b) return !a - !b; // Empty cells go last in either direction.
    return sign * (numeric ? a - b : a.localeCompare(b));
  });
  body.append(...sorted);
});

on("click", ".copy", async (button) => {
  const command = button.previousElementSibling;
  getSelection().selectAllChildren(command);
  try {
    await navigator.clipboard.writeText(command.textContent);
    button.textContent = "Copied";
  } catch {
    button.textContent = "Press Ctrl+C";
  }
  setTimeout(() => (button.textContent = "Copy"), 2000);
});

// The contact sheet: results[row][column]. It is one stop for Tab, and the arrows move within it.

const find = (selector) => document.querySelector(selector);
const results = [...document.querySelectorAll(".results")].map((row) => [...row.children]);
const ARROWS = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0] };

function positionOf(result) {
  const row = results.findIndex((each) => each.includes(result));
  return [row, results[row].indexOf(result)];
}

function setTabStop(result) {
  for (const other of results.flat()) other.tabIndex = other === result ? 0 : -1;
}

const FIRST_RESULT = find(".reference") ? 2 : 1;
setTabStop(results[0]?.[FIRST_RESULT]);
on("focusin", ".result", setTabStop);
// The stop might otherwise be folded away.
on("change", "#pictures .unfold", () => setTabStop(results[0][FIRST_RESULT]));

on("keydown", ".result", (result, event) => {
  if (!(event.key in ARROWS) || event.altKey || event.metaKey) return;
  const [[row, column], [down, across]] = [positionOf(result), ARROWS[event.key]];
  const next = results[row + down]?.[column + across];
  if (!next) return;
  event.preventDefault();
  next.focus();
});

on("change", "[name=view]", (view) => find("#sheet").classList.toggle("crops", view.value === "crops"));

// The viewer shows one result against its original or the reference, and takes everything from the sheet.

const viewer = find("#viewer");
const methods = [...document.querySelectorAll("[name=method]")];
const shown = { row: 0, column: FIRST_RESULT };

function show(row, column) {
  Object.assign(shown, { row: (row + results.length) % results.length, column });
  const result = results[shown.row][column];
  const truth = find("#against")?.checked && results[shown.row][1];
  const base = truth || (result.querySelector(".own-original") ?? results[shown.row][0]);
  const { name, scale } = result.closest(".image").dataset;
  find("#name").textContent = name;
  find("#scale").textContent = scale;
  find("#base").textContent = truth ? "reference" : "original";
  find("#method").textContent = result.querySelector(".method").textContent;
  methods[column - 1].checked = true;
  if ("folded" in result.dataset) find("#viewer .unfold input").checked = true;
  for (const kind of ["whole", "crop"]) showPictures(kind, base, result);
  find("#place").style.cssText = result.dataset.place;
  find("svg .before").setAttribute("d", base.dataset.histogram);
  find("svg .after").setAttribute("d", result.dataset.histogram);
  find("#figures").textContent = result.dataset.figures ?? "";
  find("#missed").textContent = result.querySelector(".missed")?.textContent ?? "";
  Object.assign(find("#saved"), { hidden: !result.dataset.saved, href: result.dataset.saved ?? "" });
  const command = find(`#command-${result.dataset.number}`);
  find("#viewer .command").hidden = !command;
  find("#viewer .copy").textContent = "Copy";
  find("#viewer code").textContent = command?.textContent ?? "";
}

function showPictures(kind, base, result) {
  const [wipe, picture] = [find(`#${kind}`), result.querySelector(`.${kind}`)];
  for (const side of ["width", "height"]) wipe.parentElement.style.setProperty(`--${side}`, picture.getAttribute(side));
  wipe.querySelector(".before").src = base.querySelector(`.${kind}`).src;
  wipe.querySelector(".after").src = picture.src;
}

function split(percent) {
  find("#split").value = percent;
  viewer.style.setProperty("--split", `${find("#split").value}%`);
}

function drag(wipe, event) {
  if (event.buttons !== 1) return;
  wipe.setPointerCapture(event.pointerId);
  const box = wipe.getBoundingClientRect();
  split((100 * (event.clientX - box.left)) / box.width);
}

on("click", ".result", (result) => {
  const [row, column] = positionOf(result);
  show(row, column || shown.column);
  split(column ? 50 : 100);
  viewer.showModal();
  find("#split").focus({ preventScroll: true });
  methods[shown.column - 1].scrollIntoView({ block: "nearest" });
  viewer.scrollTop = 0;
});
on("change", "[name=method]", (method) => show(shown.row, methods.indexOf(method) + 1));
on("change", "#against", () => show(shown.row, shown.column));
on("click", "[data-step]", (button) => show(shown.row + Number(button.dataset.step), shown.column));
on("input", "#split", (slider) => split(slider.value));
on("pointerdown", ".wipe", drag);
on("pointermove", ".wipe", drag);
on("click", "#close", () => viewer.close());
viewer.addEventListener("close", () => {
  const row = results[shown.row];
  (row[shown.column].offsetParent ? row[shown.column] : row[0]).focus();
});
