// Small helpers. Text reaches the page only through textContent, so a name is never markup.

export const byId = (id) => document.getElementById(id);

export const fromTemplate = (id) => byId(id).content.firstElementChild.cloneNode(true);

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Shows the text, or hides the element when there is none. */
export function setNote(element, text) {
  element.hidden = !text;
  setText(element, text || "");
}

export function setGauge(element, fraction) {
  element.style.width = `${100 * Math.min(1, fraction ?? 0)}%`;
}

/** Moves only what is out of place, which keeps selections and spares screen readers. */
export function setChildren(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const child of children) {
    if (child === next) next = child.nextElementSibling;
    else parent.insertBefore(child, next);
  }
}
