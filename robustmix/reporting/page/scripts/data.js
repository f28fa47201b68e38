// The JSON that the page carries.

const ARRAY_TYPES = { i1: Int8Array, i2: Int16Array, i4: Int32Array, f8: Float64Array };

/** The content of a script element, or null if the page has no such element. */
export function pageData(id) {
  const element = document.getElementById(id);
  return element && JSON.parse(element.textContent);
}

/** A value from figure_json.py, with each of its arrays in base 64 as a typed array. */
export function decoded(value) {
  if (value === null || typeof value !== "object") return value;
  if (Array.isArray(value)) return value.map(decoded);
  if ("bdata" in value) {
    const text = atob(value.bdata);
    const bytes = new Uint8Array(text.length);
    for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
    return new ARRAY_TYPES[value.dtype](bytes.buffer);
  }
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, decoded(item)]));
}
