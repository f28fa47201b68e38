// Making and changing elements. Text is only ever set as text, since some of it is the user's.

export function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/** Text that is the same is left alone, which spares the browser a layout. */
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}
