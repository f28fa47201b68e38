// Elements are built from nodes and text alone, so that nothing that a user wrote can become markup.

export const $ = (selector, within = document) => within.querySelector(selector);

/** An element. A key of `traits` with a hyphen is an attribute, and any other a property. */
export function el(tag, traits = {}, ...children) {
  const element = document.createElement(tag);
  for (const [key, value] of Object.entries(traits)) {
    if (key.includes("-")) element.setAttribute(key, value);
    else element[key] = value;
  }
  return fill(element, ...children);
}

/** Replace an element's children. Lists are flattened, and what is empty is left out. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(2).filter(Boolean));
  return element;
}

/** Give an element its text, and hide it if there is none. */
export function say(element, text) {
  element.textContent = text ?? "";
  element.hidden = !text;
}

let lastId = 0;
export const newId = () => `generated-${++lastId}`;

export const settings = JSON.parse($("#settings").textContent);
