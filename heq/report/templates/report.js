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

function split(viewer, percent) {
  const slider = viewer.querySelector("input");
  slider.value = percent;
  viewer.querySelector(".wipe").style.setProperty("--split", `${slider.value}%`);
}

function drag(wipe, event) {
  if (event.buttons !== 1) return;
  const box = wipe.getBoundingClientRect();
  split(wipe.parentElement, (100 * (event.clientX - box.left)) / box.width);
}

on("input", ".viewer input", (slider) => split(slider.parentElement, slider.value));
on("pointerdown", ".wipe", drag);
on("pointermove", ".wipe", drag);

on("click", ".pick", (pick) => {
  const section = pick.closest("section");
  for (const other of section.querySelectorAll(".pick")) {
    other.setAttribute("aria-pressed", other === pick);
  }
  section.querySelector(".wipe img").src = pick.querySelector("img").src;
  section.querySelector(".sides :last-child").textContent = pick.textContent;
  section.querySelector(".viewer").scrollIntoView({ block: "nearest" });
});

on("click", ".copy", async (button) => {
  const command = button.previousElementSibling;
  getSelection().selectAllChildren(command);
  try {
    await navigator.clipboard.writeText(command.textContent);
    button.textContent = "Copied";
  } catch {
    button.textContent = "Selected: press Ctrl+C";
  }
  setTimeout(() => (button.textContent = "Copy command"), 2000);
});
